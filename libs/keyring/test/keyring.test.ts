import { describe, expect, test, vi } from 'vitest';
import { outcomeOf, pass, setUp } from './world.js';

describe('a lease', () => {
  test('ends by dropping caches, then zeroing the key, and only then confirming', async () => {
    const { world, keyring } = setUp();
    world.evictMs = 300;
    await keyring.fetch('a');
    world.open.add('a');
    await pass(98_000);
    expect(keyring.held('a')).toBeDefined();
    expect(world.events).toEqual([]);
    await pass(2000);
    expect(world.events).toEqual(['evicted a with 1 keys in memory', 'confirm with 0 keys in memory']);
    await keyring.fetch('a');
    expect(world.releases.map(({ lease }) => lease)).toEqual([1, 2]);
  });

  test('counts from when the request was sent', async () => {
    const { keyring, inMemory } = setUp({ latency: 4000 });
    void keyring.fetch('a');
    await pass(4000);
    expect(inMemory()).toBe(1);
    await pass(96_000);
    expect(inMemory()).toBe(0);
  });

  test('runs during suspend, and once overdue serves write-back and nothing else', async () => {
    const { world, keyring, inMemory } = setUp();
    await keyring.fetch('a');
    world.slept += 100_000;
    expect(keyring.held('a')).toBeUndefined();
    expect(keyring.heldForWriteBack('a')).toBeDefined();
    await pass(500);
    expect([inMemory(), world.confirmed]).toEqual([0, [1]]);
  });

  test('stays unconfirmed if the caches could not be dropped, and its key is wiped all the same', async () => {
    const { world, keyring, inMemory } = setUp();
    world.evictMs = Infinity;
    await keyring.fetch('a');
    expect(await keyring.lock()).toBe(false);
    expect([inMemory(), world.confirmed, keyring.status().unconfirmedLeases]).toEqual([0, [], 1]);
  });

  test('is not held up for long by a read that waits for the next one', async () => {
    const { world, keyring } = setUp();
    await keyring.fetch('a');
    Object.assign(world, { evictMs: 60_000, down: true });
    await pass(99_100);
    const read = vi.fn();
    void outcomeOf(keyring.fetch('a')).then(read);
    await pass(2000);
    expect(read).toHaveBeenCalledWith('unreachable');
    world.down = false;
    await pass(1000);
    expect(await outcomeOf(keyring.fetch('a'))).toBe('granted');
  });

  test('is renewed under a new number while its file is in use, and never stalls the reader', async () => {
    const { world, keyring } = setUp({ latency: 300 });
    void Promise.all(
      ['film', 'idle', 'closed'].map((auditId) => keyring.fetch(auditId, { process: auditId })),
    );
    world.open = new Set(['film', 'idle']);
    await pass(300);
    for (let second = 0; second < 350; second++) {
      expect(keyring.held('film')).toBeDefined();
      keyring.held('closed');
      await pass(1000);
    }
    expect(world.releases.slice(3)).toEqual(
      [4, 5, 6, 7].map((lease) => ({ lease, auditIds: ['film'], reason: 'renew' })),
    );
    expect(keyring.status().keysInMemory).toBe(1);
    expect(world.confirmed.toSorted()).toEqual([1, 2, 3, 4, 5, 6]);
  });

  test('ends at once when the device learns that it is revoked, by a refusal or by checking in', async () => {
    for (const learn of [(keyring) => outcomeOf(keyring.fetch('b')), () => pass(11_000)]) {
      const { world, keyring, inMemory } = setUp();
      await keyring.fetch('a');
      world.access = 'revoked';
      await learn(keyring);
      await pass(0);
      expect([inMemory(), world.confirmed]).toEqual([0, [1]]);
    }
  });

  test('that is on its way during a lock never arrives; one asked for after close is refused', async () => {
    const { world, keyring, inMemory } = setUp({ latency: 300 });
    const read = outcomeOf(keyring.fetch('a'));
    await pass(100);
    const closing = keyring.close();
    await pass(2000);
    expect([await closing, await read, await outcomeOf(keyring.fetch('b'))]).toEqual([
      true,
      'closed',
      'closed',
    ]);
    expect([inMemory(), world.confirmed]).toEqual([0, [1]]);
  });
});

describe('without the service', () => {
  test('each retry is a new lease, and the lost ones are confirmed when it is back', async () => {
    const { world, keyring } = setUp();
    world.down = true;
    const read = outcomeOf(keyring.fetch('a'));
    await pass(2000);
    world.down = false;
    await pass(8000);
    const leases = world.releases.map(({ lease }) => lease);
    expect([await read, new Set(leases).size]).toEqual(['granted', leases.length]);
    expect(leases.length).toBeGreaterThan(3);
    expect(world.confirmed).toEqual(leases.slice(0, -1));
  });

  test.each([0, 60_000])('a read fails within 15 s, with %i ms to each failure', async (latency) => {
    const { world, keyring } = setUp({ latency });
    world.down = true;
    const read = vi.fn();
    void outcomeOf(keyring.fetch('a')).then(read);
    await pass(15_000);
    expect(read).toHaveBeenCalledWith('unreachable');
  });
});

test('misses in one turn share a request', async () => {
  const { world, keyring } = setUp();
  await Promise.all(['a', 'b', 'a'].map((auditId) => keyring.fetch(auditId)));
  expect(world.releases).toEqual([{ lease: 1, auditIds: ['a', 'b'], reason: 'open' }]);
});

test.each([
  ['on', ['x/4', 'x/5']],
  ['off', undefined],
])('prefetch %s: the third miss in a directory, and that directory only', async (prefetch, expected) => {
  const { world, keyring, inMemory } = setUp({ prefetch });
  const directory = (id) => ({ id, auditIds: () => [1, 2, 3, 4, 5].map((file) => `${id}/${file}`) });
  for (const file of ['x/1', 'y/1', 'x/2', 'x/3'])
    await keyring.fetch(file, { directory: directory(file[0]) });
  expect(world.releases.map(({ further }) => further)).toEqual([undefined, undefined, undefined, expected]);
  await pass(100_000);
  expect(inMemory()).toBe(0);
});
