import { randomUUID } from 'node:crypto';
import { Recipient, Secret } from '@keypad/crypto';
import { DEFAULT_POLICY, ServiceError } from '@keypad/protocol';
import { auditIdOfSeal } from '@keypad/protocol/node';
import { afterEach, beforeEach, vi } from 'vitest';
import { Keyring } from '../src/index.js';

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

export const pass = (milliseconds) => vi.advanceTimersByTimeAsync(milliseconds);
export const delay = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));
export const outcomeOf = (promise) =>
  promise.then(
    () => 'granted',
    (error) => error.code,
  );

/** A keyring between a model of the service and a model of its volume. */
export function setUp({ latency = 0, prefetch = 'off', writesOffline = false, ...options } = {}) {
  const world = {
    slept: 0,
    down: false,
    access: 'granted',
    open: new Set(),
    beingWritten: new Set(),
    evictMs: 0,
    locked: [],
    diskFull: false,
  };
  Object.assign(world, { events: [], releases: [], confirmed: [], batches: [], stored: [], secrets: [] });
  Object.assign(world, { seals: [], handIns: [], words: [], unopened: [] });
  const policy = { ...DEFAULT_POLICY, prefetch };
  const travel = async (signal) => {
    if (latency > 0)
      await Promise.race([
        delay(latency),
        new Promise((resolve) => signal.addEventListener('abort', resolve)),
      ]);
    if (world.down || signal.aborted) throw new ServiceError('unreachable', 'down');
  };
  const checkRefusal = () => {
    if (!world.keyRefusal) return;
    world.refusals = (world.refusals ?? 0) + 1;
    throw new ServiceError(world.keyRefusal, 'refused');
  };
  const link = {
    roundTripMs: latency,
    connect: async () => {},
    prepareToLock: () => {},
    lock: async (_, key) => key.bytes.toString('hex'),
    async release(
      lease,
      {
        fresh,
        auditIds = Array.from({ length: fresh }, (_, index) => `fresh ${lease}.${index}`),
        prefetch: further = [],
        journey,
      },
      hint,
      signal,
    ) {
      world.releases.push({ lease, auditIds, reason: hint.reason, ...(further.length > 0 && { further }) });
      await travel(signal);
      if (world.access !== 'granted') throw new ServiceError(world.access, 'refused');
      checkRefusal();
      const keys = new Map(
        [...auditIds, ...(prefetch === 'on' ? further : [])].map((auditId) => [auditId, Secret.random()]),
      );
      world.secrets.push(...keys.values());
      return { keys, policy, journeyMs: journey?.lengthMs };
    },
    isKnownAsWriter: writesOffline,
    async handIn(lease, seals, signal) {
      await travel(signal);
      checkRefusal();
      const auditIds = seals
        .map((seal) => auditIdOfSeal('volume', seal))
        .filter((id) => !world.unopened.includes(id));
      world.handIns.push({ lease, auditIds });
      if (world.losesHandIns) throw new ServiceError('unreachable', 'no reply');
      return { auditIds, destroyed: [], policy };
    },
    async confirm(leases, signal, state) {
      if (leases.length > 0) world.events.push(`confirm with ${inMemory()} keys in memory`);
      await travel(signal);
      world.confirmed.push(...leases);
      if (state) world.words.push([state, ...leases]);
      return world.access;
    },
    async appendNames(batches, signal) {
      await travel(signal);
      world.batches.push(...batches);
      return {
        policy,
        keys: new Map(
          batches
            .filter(({ lock }) => lock)
            .map(({ nonce, lock }) => [nonce, Secret.take(Buffer.from(lock, 'hex'))]),
        ),
      };
    },
  };
  const keeper = {
    store: async (batch) =>
      world.diskFull ? Promise.reject(new Error('full')) : void world.stored.push(batch),
    unlock: (_, key) => world.events.push(`unlocked with ${key?.bytes.toString('hex')}`),
    filesLockedBy: () => world.locked,
    maskOf: () => Secret.random(),
  };
  const user = {
    keeper: () => keeper,
    isOpen: (auditId) => world.open.has(auditId),
    isBeingWritten: (auditId) => world.beingWritten.has(auditId),
    async evict(auditId) {
      if (world.evictMs === Infinity) throw new Error('the kernel refused');
      if (world.evictMs > 0) await delay(world.evictMs);
      world.events.push(`evicted ${auditId} with ${inMemory()} keys in memory`);
    },
  };
  const sealingKey = { keyId: randomUUID(), publicKey: new Recipient().publicKey.toString('base64') };
  const offline = {
    ...{ volumeId: 'volume', isWriter: true, draftKey: () => undefined, onUnsentSeals: () => {} },
    sealingKey: () => (writesOffline ? sealingKey : undefined),
    seals: () => ({
      all: () => world.seals,
      add: (seal) => world.seals.push(seal),
      sync: async () => void world.events.push('seals synced'),
      keepOnly: (seals) => (world.seals = seals),
    }),
  };
  const inMemory = () => world.secrets.filter((secret) => !secret.wiped).length;
  return {
    world,
    link,
    inMemory,
    keyring: new Keyring(link, () => performance.now() + world.slept, user, { offline, ...options }),
  };
}
