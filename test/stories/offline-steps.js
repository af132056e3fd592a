// Journeys and files born offline: what an honest agent does with them, and what a thief tries.
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { bornOffline, handIn, termsOf } from '../support/seals.js';
import {
  confirm,
  devicesOn,
  lease,
  readBoot,
  runningIn,
  say,
  someProcess,
  startProcess,
  volumesOf,
  writersIn,
} from './computers.js';
import { working } from './owner-steps.js';
import { stolen } from './thief-steps.js';
import { namesOf, stepsOf } from './world.js';

const [SHORT_JOURNEY_MS, LONG_JOURNEY_MS] = [1000, 3_600_000];

const mounted = (world) => working(world).filter((device) => writersIn(device).length > 0);
const someWriter = (world, device) => world.random.pick(writersIn(device));

/** The keys that were born on a device, and that the service does not have. */
const unsentOn = (world, device) =>
  volumesOf(device)
    .flatMap(({ keys }) => [...keys.values()])
    .filter((key) => key.bornOn === device && (!key.madeAt || world.isForgotten(key.madeAt)));

/** A process that has the same copy of the volume open is killed first, as the lock demands. */
async function mountToWrite(world, device, lockId) {
  const [volume] = volumesOf(device);
  const former = device.processes.filter((one) => one.volume === volume && one.lockId === lockId);
  for (const process of former) {
    process.held.clear();
    process.writing.clear();
    process.hasQuit = true;
  }
  const started = await startProcess(world, device, volume, undefined, { writesOffline: true, lockId });
  for (const process of former) if (!process.hasEnded) process.replacedAt = world.now;
  started.sealingKey = (await termsOf(started.channel)).sealingKey;
  return started;
}

async function unmount(world, process) {
  process.held.clear();
  process.writing.clear();
  process.hasQuit = true;
  await confirm(process);
  await say(world, process, 'exit');
}

/** No key is sent back, so the process holds only those that it is still writing with. */
async function handInSeals(world, process, keys) {
  const { auditIds } = await handIn(process.channel, keys);
  const stored = keys.filter(({ auditId }) => auditIds.includes(auditId));
  for (const key of stored) key.madeAt = world.now;
  if (stored.length === 0) return stored;
  const number = process.channel.lastLease;
  process.held.set(
    number,
    stored.filter((key) => process.writing.delete(key)),
  );
  process.owed.add(number);
  process.saidQuiet = false;
  world.give(process.device, []);
  return stored;
}

async function takeJourney(world, device, lengthMs) {
  const process = await someProcess(world, device);
  const journey = { journeyId: randomUUID(), nodeIds: ['0'.repeat(48)], lengthMs };
  const auditIds = [...new Set([1, 2].map(() => world.pickFile(process.volume).auditId))];
  const keys = [];
  for (const order of [{ auditIds }, { fresh: 2 }]) {
    keys.push(...(await lease(world, process, { ...order, journey })));
    process.journeys.set(process.channel.lastLease, { journeyId: journey.journeyId, at: world.now });
  }
  return keys;
}

export const OFFLINE_STEPS = stepsOf({
  'mount to write': [
    6,
    working,
    async (world, device) =>
      `mounts ${(await mountToWrite(world, device, 'original')).volume.name} to write, in place of any such mount, which is killed`,
  ],
  'look into a backup': [
    1,
    mounted,
    async (world, device) => {
      await unmount(world, await mountToWrite(world, device, 'backup'));
      return 'mounts a backup of the same volume, and unmounts it';
    },
  ],
  unmount: [
    2,
    mounted,
    async (world, device) => {
      await unmount(world, someWriter(world, device));
      return 'unmounts';
    },
  ],
  'use the mount': [
    2,
    mounted,
    async (world, device) => {
      const process = someWriter(world, device);
      const keys = await lease(world, process, { auditIds: [world.pickFile(process.volume).auditId] });
      process.held.clear();
      await confirm(process);
      return `reads ${namesOf(keys)} in a mount, and ends its leases`;
    },
  ],
  'write offline': [
    8,
    (world) => mounted(world).filter((device) => writersIn(device).every(({ sealingKey }) => sealingKey)),
    (world, device) => {
      const { volume, channel, sealingKey, writing } = someWriter(world, device);
      const { seal, auditId } = bornOffline(channel, sealingKey);
      const key = { name: world.newName('key'), auditId, volume, seal, bornOn: device, isFile: true };
      volume.keys.set(auditId, key);
      writing.add(key);
      return `begins a file under ${key.name}, which it makes itself`;
    },
  ],
  'close the file': [
    3,
    (world) => mounted(world).filter((device) => writersIn(device).some(({ writing }) => writing.size > 0)),
    (world, device) => {
      for (const { writing } of writersIn(device)) writing.clear();
      return 'closes its files, and erases the keys that it made';
    },
  ],
  'hand in seals': [
    4,
    (world) => mounted(world).filter((device) => unsentOn(world, device).length > 0),
    async (world, device, sendsNames = world.chance(0.8)) => {
      const process = someWriter(world, device);
      const stored = await handInSeals(world, process, unsentOn(world, device));
      for (const key of sendsNames ? stored : []) {
        await process.channel.name(key.auditId, key.name);
        key.namedAt = world.now;
      }
      return `hands in the seals of ${namesOf(stored)}, ${sendsNames ? 'with' : 'without'} their names`;
    },
  ],
  'close the lid': [
    3,
    mounted,
    async (world, { machine }) => {
      for (const process of devicesOn(world, machine).flatMap(runningIn)) {
        const ending = [...process.owed].filter((number) => !process.journeys.has(number));
        for (const number of ending) process.held.delete(number);
        process.writing.clear();
        if (ending.length > 0) await process.channel.confirm(...ending);
        for (const number of ending) process.owed.delete(number);
        await say(world, process, 'sleep');
      }
      machine.sleep = readBoot(machine);
      return 'erases all but the keys of journeys, says so, and sleeps';
    },
  ],
  'delay a last word': [
    2,
    mounted,
    async (world, device) => {
      const process = someWriter(world, device);
      process.writing.clear();
      const writer = { state: 'sleep', afterLease: ++process.channel.lastLease };
      await say(world, process, 'active');
      await process.channel.api.confirmErasure({ body: { leases: [], writer } });
      return 'sleeps and wakes, and the service hears of the two in the wrong order';
    },
  ],
  'take a journey': [
    2,
    working,
    async (world, device, isShort = world.chance(0.5)) =>
      `takes ${namesOf(await takeJourney(world, device, isShort ? SHORT_JOURNEY_MS : LONG_JOURNEY_MS))} on a journey`,
  ],
  'outlast a journey': [
    0,
    () => [],
    async () => {
      await sleep(SHORT_JOURNEY_MS);
      return 'sleeps past the end of its short journey';
    },
  ],
});

/** None of these gets the thief a key. */
export const OFFLINE_LIES = stepsOf({
  'thief says that it exited': [
    2,
    (world) => stolen(world).filter((device) => writersIn(device).length > 0),
    async (world, device) => {
      for (const { channel } of writersIn(device))
        await channel.api.confirmErasure({
          body: { leases: [], writer: { state: 'exit', afterLease: ++channel.lastLease } },
        });
      await startProcess(world, device, volumesOf(device)[0], undefined, { lockId: 'original' });
      return 'the thief says that each mount has exited, and that another process has its lock';
    },
  ],
});

export const OFFLINE_READS = stepsOf({
  'thief opens seals': [
    6,
    (world) => stolen(world).filter((device) => unsentOn(world, device).length > 0),
    async (world, device) => {
      const process = await someProcess(world, device, volumesOf(device)[0]);
      const stored = await handInSeals(world, process, unsentOn(world, device));
      if (stored.length > 0) await lease(world, process, { auditIds: stored.map(({ auditId }) => auditId) });
      return `the thief hands in the seals of ${namesOf(stored)}, and asks for those keys`;
    },
  ],
  'thief takes a journey': [
    1,
    stolen,
    async (world, device) =>
      `the thief takes ${namesOf(await takeJourney(world, device, SHORT_JOURNEY_MS))} on a journey`,
  ],
});
