import { describe, expect, test, vi } from 'vitest';
import { outcomeOf, pass, setUp } from './world.js';

const RECORD = { op: 'link', type: 'file', id: 'a'.repeat(48), parent: '0'.repeat(48), name: 'YQ==' };
const IN_TALK = () => ['talk', 'root'];

function away(options = {}) {
  const it = setUp({ writesOffline: true, ...options });
  it.world.down = true;
  return it;
}

describe('a key that the device makes itself', () => {
  test('is made only when no spare key is left and the service does not answer', async () => {
    const { world, keyring } = setUp({ writesOffline: true, minFreshKeys: 2 });
    await keyring.create();
    await pass(10);
    world.down = true;
    const made = [await keyring.create(), await keyring.create(), await keyring.create()];
    expect([made.map((auditId) => auditId.startsWith('fresh')), world.seals.length]).toEqual([
      [true, true, false],
      1,
    ]);
  });

  test('is made after a short wait on a link that swallows requests, and then at once', async () => {
    const { keyring } = setUp({ writesOffline: true, latency: 60_000 });
    const made = vi.fn();
    void keyring
      .create()
      .then(made)
      .then(() => keyring.create())
      .then(made);
    await pass(1900);
    expect(made).not.toHaveBeenCalled();
    await pass(200);
    expect(made).toHaveBeenCalledTimes(2);
  });

  test('stays while its file is being written, then for the name grace, and never beyond one key lifetime', async () => {
    const { world, keyring } = away();
    const [brief, endless] = [await keyring.create(), await keyring.create()];
    world.beingWritten = new Set([brief, endless]);
    await pass(30_000);
    world.beingWritten.delete(brief);
    await pass(800);
    expect(keyring.held(brief)).toBeDefined();
    await pass(400);
    expect([keyring.held(brief), keyring.status().keysInMemory]).toEqual([undefined, 1]);
    await pass(69_000);
    expect([keyring.held(endless), keyring.status().keysInMemory]).toEqual([undefined, 0]);
  });

  test.each(['lock', 'sleep', 'screen'])('does not outlast a %s', async (cause) => {
    const { world, keyring } = away();
    world.beingWritten.add(await keyring.create());
    void keyring.lock(cause);
    await pass(10);
    expect(keyring.status().keysInMemory).toBe(0);
  });

  test("outlasts its batch's key only with a mask of its own, which goes when the file is done", async () => {
    const { world, keyring } = away();
    const [written, closed] = [await keyring.create(), await keyring.create()];
    Object.assign(world, { locked: [written, closed], beingWritten: new Set([written]) });
    const batchId = keyring.addNames([RECORD], true);
    await pass(1500);
    const mask = keyring.lockMask(batchId, written);
    expect([mask.wiped, keyring.lockMask(batchId, closed), keyring.lockKey(batchId, true)]).toEqual([
      false,
      undefined,
      undefined,
    ]);
    expect(world.events).toContain('seals synced');
    world.beingWritten.clear();
    await pass(1200);
    expect(mask.wiped).toBe(true);
  });

  test('is leased when contact returns if it is still here, and otherwise confirmed at once', async () => {
    const { world, keyring } = away();
    const [written, closed, unopened] = [
      await keyring.create(),
      await keyring.create(),
      await keyring.create(),
    ];
    Object.assign(world, {
      beingWritten: new Set([written]),
      open: new Set([written]),
      unopened: [unopened],
    });
    await pass(20_000);
    world.down = false;
    await pass(5100);
    const [first, second] = world.handIns;
    expect(world.handIns.map(({ auditIds }) => auditIds)).toEqual([[written], [closed]]);
    expect([first, second].map(({ lease }) => world.confirmed.includes(lease))).toEqual([false, true]);
    // A seal that the service could not open is kept.
    expect([keyring.status(), world.seals.length]).toMatchObject([{ unsentSeals: 0, unopenedSeals: 1 }, 1]);
    await keyring.lock();
    expect(world.confirmed).toContain(first.lease);
  });

  test('is not made on a device that is refused, unless a document depends on it', async () => {
    const { world, keyring } = setUp({ writesOffline: true });
    world.access = 'revoked';
    expect(await outcomeOf(keyring.create())).toBe('revoked');
    const auditId = await keyring.create({ mustSucceed: true });
    for (const files of [world.beingWritten, world.open]) files.add(auditId);
    await pass(25_000);
    expect(keyring.held(auditId)).toBeDefined();
  });
});

describe('before a file is destroyed', () => {
  const check = async ({ keyring }) => {
    const outcome = outcomeOf(keyring.checkReplaceable(IN_TALK, true) ?? Promise.resolve());
    await pass(3000);
    return outcome;
  };

  test('a nearby service is asked whether it still serves the device', async () => {
    const it = setUp({ writesOffline: true, latency: 5 });
    expect(await check(it)).toBe('granted');
    it.world.access = 'suspended';
    expect(await check(it)).toBe('suspended');
    it.world.access = 'granted';
    expect(await check(it)).toBe('granted');
  });

  test('the owner must be near, if the volume requires that', async () => {
    const it = setUp({ writesOffline: true });
    void it.keyring.ownerLeft();
    const outcome = check(it);
    await pass(15_000);
    expect(await outcome).toBe('owner-absent');
  });

  test('a device that can make no keys leases one for the successor', async () => {
    const it = setUp();
    it.world.keyRefusal = 'network-not-allowed';
    expect(await check(it)).toBe('network-not-allowed');
    it.world.keyRefusal = undefined;
    expect([await check(it), await check(it), it.keyring.status().keysInMemory]).toEqual([
      'granted',
      'granted',
      1,
    ]);
    it.world.down = true;
    expect(await outcomeOf(it.keyring.create())).toBe('granted');
  });

  test('a distant one is not waited for', () => {
    expect(
      setUp({ writesOffline: true, latency: 300 }).keyring.checkReplaceable(IN_TALK, true),
    ).toBeUndefined();
  });

  test.each([0, 60_000])(
    'a device that can make no keys needs an answer, with %i ms to each failure',
    async (latency) => {
      expect(await check(away({ writesOffline: false, latency }))).toBe('unreachable');
      expect(await check(away({ latency }))).toBe('granted');
    },
  );
});

describe('a lease that is idle', () => {
  test('ends early, though not within 10 s of its last use, nor while its file is open', async () => {
    const { world, keyring } = setUp();
    for (const auditId of ['used', 'open']) await keyring.fetch(auditId);
    world.open.add('open');
    await pass(9000);
    keyring.held('used');
    await pass(10_000);
    expect(world.confirmed).toEqual([]);
    await pass(3000);
    expect([world.confirmed, keyring.status().keysInMemory]).toEqual([[1], 1]);
  });

  test('runs on while the service is away', async () => {
    const { world, keyring } = setUp();
    await keyring.fetch('a');
    world.down = true;
    await pass(60_000);
    expect(keyring.held('a')).toBeDefined();
  });
});

test('once the service is known to be away, readers fail at once, and its return is noticed unasked', async () => {
  const onChange = vi.fn();
  const { world, keyring } = away({ onChange, latency: 2000 });
  void outcomeOf(keyring.fetch('first'));
  await pass(15_000);
  const failed = vi.fn();
  void (async () => {
    for (let file = 0; file < 50; file++) failed(await outcomeOf(keyring.fetch(`file ${file}`)));
  })();
  await pass(600);
  expect([failed.mock.calls.length, keyring.status().offline]).toEqual([50, true]);
  world.down = false;
  onChange.mockClear();
  await pass(10_000);
  expect([keyring.status().offline, onChange.mock.calls.length > 0]).toEqual([false, true]);
});

test('before sleep, a waiting reader is failed, and the last word travels with the confirmation', async () => {
  const { world, keyring } = setUp({ writesOffline: true });
  for (const auditId of ['a', 'b']) await keyring.fetch(auditId);
  keyring.setAsleep(true);
  void keyring.lock('sleep');
  await pass(100);
  keyring.setAsleep(false);
  await pass(100);
  expect(world.words).toEqual([['sleep', 1, 2], ['active']]);

  world.down = true;
  const read = vi.fn();
  void outcomeOf(keyring.fetch('c')).then(read);
  await pass(2000);
  keyring.setAsleep(true);
  await pass(600);
  expect(read).toHaveBeenCalledWith('unreachable');
});

test('a journey outlasts sleep, gives spare keys only to its folders, and ends by time', async () => {
  const { world, keyring } = setUp();
  await keyring.fetch('outside');
  await keyring.beginJourney({ nodeIds: ['talk'], auditIds: ['slides'], lengthMs: 3600_000, spareKeys: 2 });
  await keyring.lock('sleep');
  world.down = true;
  world.slept += 3000_000;
  expect([keyring.held('slides') !== undefined, keyring.held('outside')]).toEqual([true, undefined]);
  expect(await keyring.create({ directoryIds: IN_TALK })).toMatch(/^fresh/);
  const elsewhere = outcomeOf(keyring.create({ directoryIds: () => ['root'] }));
  await pass(20_000);
  expect([await elsewhere, keyring.status().journeys]).toMatchObject([
    'unreachable',
    [{ keys: 2, spareKeys: 1 }],
  ]);
  world.slept += 600_000;
  await pass(600);
  expect([keyring.status().keysInMemory, keyring.status().journeys]).toEqual([0, []]);
});

describe('a hand-in of seals', () => {
  async function writing(options) {
    const it = away(options);
    const auditId = await it.keyring.create();
    for (const files of [it.world.beingWritten, it.world.open]) files.add(auditId);
    return { ...it, auditId };
  }

  test('whose reply is lost is not confirmed while its key is here, and is tried again at a measured pace', async () => {
    const { world, auditId } = await writing();
    Object.assign(world, { down: false, losesHandIns: true });
    await pass(30_000);
    const leases = world.handIns.map(({ lease }) => lease);
    expect([leases.length > 3, leases.length < 25]).toEqual([true, true]);
    expect(leases.filter((lease) => world.confirmed.includes(lease))).toEqual([]);
    world.beingWritten.delete(auditId);
    await pass(3000);
    expect(world.confirmed).toEqual(expect.arrayContaining(leases));
  });

  test('does not keep a key that a lock is erasing', async () => {
    const { world, keyring } = await writing();
    Object.assign(world, { down: false, evictMs: 8000 });
    void keyring.lock();
    await pass(7000);
    expect(world.handIns.length).toBe(1);
    await pass(10_000);
    expect([keyring.status().keysInMemory, world.confirmed.includes(world.handIns[0].lease)]).toEqual([
      0,
      true,
    ]);
  });

  test('is never confirmed for a file that is still cached, and nor does the device say that it has paused', async () => {
    const { world, keyring } = await writing();
    world.evictMs = Infinity;
    void keyring.lock();
    await pass(1000);
    world.down = false;
    await pass(10_000);
    void keyring.lock();
    await pass(1000);
    expect(world.confirmed).not.toContain(world.handIns[0].lease);
    expect(world.words.filter(([state]) => state !== 'active')).toEqual([]);
  });

  test('that is refused on this network is tried again seldom, or once the network may have changed', async () => {
    const { world } = await writing();
    Object.assign(world, { down: false, keyRefusal: 'network-not-allowed' });
    await pass(60_000);
    expect(world.refusals).toBe(1);
    Object.assign(world, { down: true, keyRefusal: undefined });
    await pass(15_000);
    world.down = false;
    await pass(6000);
    expect(world.handIns.length).toBe(1);
  });

  test('follows unasked when a revoked device is restored', async () => {
    const { world, keyring } = setUp({ writesOffline: true });
    world.access = 'revoked';
    await keyring.create({ mustSucceed: true });
    await pass(60_000);
    expect(world.handIns).toEqual([]);
    world.access = 'granted';
    await pass(5100);
    expect(world.handIns.length).toBe(1);
  });

  test('follows when a companion has answered first, and the service only later', async () => {
    const { world, link } = await writing();
    Object.assign(link, { isRelayed: true });
    world.down = false;
    await pass(6000);
    world.beingWritten.clear();
    await pass(20_000);
    expect(world.handIns).toEqual([]);
    link.isRelayed = false;
    await pass(5100);
    expect(world.handIns.length).toBe(1);
  });
});

test('after a wake with no network, the service hears that the device is active, though a request for keys failed', async () => {
  const { world, keyring } = setUp({ writesOffline: true });
  await keyring.fetch('a');
  keyring.setAsleep(true);
  void keyring.lock('sleep');
  await pass(100);
  world.down = true;
  keyring.setAsleep(false);
  void outcomeOf(keyring.fetch('b'));
  await pass(8000);
  const failed = outcomeOf(keyring.fetch('b'));
  await pass(0);
  world.down = false;
  await pass(6000);
  expect([await failed, world.words.map(([state]) => state)]).toEqual(['unreachable', ['sleep', 'active']]);
});

test('a mapped file waits for the network after a wake of which logind has not told yet, but not before the sleep', async () => {
  const { world, keyring } = setUp();
  const read = () => outcomeOf(keyring.fetch('a', { isForIo: true, isMapped: async () => true }));
  world.down = true;
  keyring.setAsleep(true);
  expect(await read()).toBe('unreachable');
  world.slept += 3600_000;
  const outcome = read();
  await pass(1000);
  keyring.setAsleep(false);
  await pass(10_000);
  world.down = false;
  await pass(3000);
  expect(await outcome).toBe('granted');
});

test('the end of a gap is not told as a lock, and a lock is taken back when the user returns', async () => {
  const { world, keyring } = setUp({ writesOffline: true });
  await keyring.fetch('a');
  await keyring.lock('gap');
  expect(world.words).toEqual([]);
  await keyring.lock('screen');
  keyring.noteInUse();
  await pass(10);
  expect(world.words).toEqual([['lock'], ['active']]);
});

test('a journey that is called off while its keys are fetched leaves none', async () => {
  const { keyring } = setUp({ latency: 100 });
  const wish = new AbortController();
  const order = { nodeIds: ['talk'], auditIds: ['slides'], lengthMs: 3600_000, spareKeys: 2 };
  const outcome = keyring
    .beginJourney({ ...order, checkWanted: () => wish.signal.throwIfAborted() })
    .catch(({ name }) => name);
  await pass(50);
  wish.abort();
  await pass(1000);
  expect([await outcome, keyring.status()]).toMatchObject(['AbortError', { keysInMemory: 0, journeys: [] }]);
});
