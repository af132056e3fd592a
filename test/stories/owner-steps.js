// What honest people do with computers that they have. An agent confirms only what it has really erased.
import {
  devicesOn,
  eraseAndConfirm,
  lease,
  mayBeWriting,
  readBoot,
  readFile,
  reboot,
  runningIn,
  say,
  someProcess,
  startProcess,
  volumesOf,
  writersIn,
} from './computers.js';
import { namesOf, stepsOf } from './world.js';

const withOwners = (world) => world.machines.filter(({ isStolen }) => !isStolen);
const awake = (world) => withOwners(world).filter(({ sleep }) => !sleep);
export const working = (world) =>
  awake(world)
    .flatMap((machine) => devicesOn(world, machine))
    .filter((device) => device.grants.length > 0 && !world.openIncidentOf(device));
const holding = (world) =>
  working(world).filter((device) => runningIn(device).some(({ owed }) => owed.size > 0));

async function makeFile(world, device) {
  const process = await someProcess(world, device);
  const spare = [...process.held.values()].flat().find(({ isFile }) => !isFile);
  const key = spare ?? (await lease(world, process, { fresh: 1 }))[0];
  key.isFile = true;
  return { key, channel: process.channel };
}

export const OWNER_STEPS = stepsOf({
  read: [8, working, async (world, device) => `reads ${namesOf(await readFile(world, device))}`],
  'make a file': [
    3,
    working,
    async (world, device) => {
      const { key, channel } = await makeFile(world, device);
      await channel.name(key.auditId, key.name);
      key.namedAt = world.now;
      return `makes a file with ${key.name}`;
    },
  ],
  'lose a name': [
    1,
    working,
    async (world, device) =>
      `makes a file with ${(await makeFile(world, device)).key.name}, whose name never reaches the service`,
  ],
  'take spare keys': [
    2,
    working,
    async (world, device) =>
      `takes the spare keys ${namesOf(await lease(world, await someProcess(world, device), { fresh: 2 }))}`,
  ],
  'erase and confirm': [
    4,
    holding,
    async (world, device) => {
      const process = world.random.pick(runningIn(device).filter(({ owed }) => owed.size > 0));
      const number = world.random.pick([...process.owed]);
      const keys = process.held.get(number) ?? [];
      process.held.delete(number);
      await process.channel.confirm(number);
      process.owed.delete(number);
      return `ends one lease, on ${namesOf(keys)}, and confirms it`;
    },
  ],
  lock: [
    1,
    (world) =>
      working(world).filter(
        (device) =>
          holding(world).includes(device) || writersIn(device).some((one) => mayBeWriting(world, one)),
      ),
    async (world, device) => {
      await eraseAndConfirm(world, device);
      return 'erases every key, and confirms it';
    },
  ],
  'lose a confirmation': [
    1,
    holding,
    (world, device) => {
      for (const process of runningIn(device)) process.held.clear();
      return 'erases every key, and the confirmation is lost';
    },
  ],
  'lose a request': [
    1,
    working,
    async (world, device) => {
      const process = await someProcess(world, device);
      process.owed.add(++process.channel.lastLease);
      return 'asks for a key, and the request is lost';
    },
  ],
  // A recording of the reply opens with a secret that stays in memory until the lease ends, so the keys count as held.
  'lose a reply': [
    1,
    working,
    async (world, device) => {
      const process = await someProcess(world, device);
      const order = { auditIds: [world.pickFile(process.volume).auditId] };
      const keys = await lease(world, process, order);
      await lease(world, process, order);
      process.held.delete(process.channel.lastLease);
      await process.channel.confirm(process.channel.lastLease);
      process.owed.delete(process.channel.lastLease);
      return `asks for ${namesOf(keys)}, loses the reply, asks again, and ends only the second lease`;
    },
  ],
  'delay a request': [
    1,
    working,
    async (world, device) => {
      const process = await someProcess(world, device);
      const [key, number] = [world.pickFile(process.volume), ++process.channel.lastLease];
      await process.channel.confirm(number);
      await process.channel.release({ auditIds: [key.auditId] }, number);
      world.give(device, []);
      return `gives up on a request for ${key.name}, which arrives after its confirmation`;
    },
  ],
  sleep: [
    2,
    awake,
    (world, machine) => {
      machine.sleep = readBoot(machine);
      return 'sleeps with all that is in its memory';
    },
  ],
  // It fell asleep between reading its uptime and sending it, so its boot looks younger than it is.
  wake: [
    4,
    (world) => withOwners(world).filter(({ sleep }) => sleep),
    async (world, machine) => {
      const reading = machine.sleep;
      machine.sleep = undefined;
      const device = working(world).find((one) => one.machine === machine);
      if (device) await startProcess(world, device, volumesOf(device)[0], reading);
      for (const process of device ? writersIn(device) : []) await say(world, process, 'active');
      return 'wakes, and opens a channel with the uptime from before its sleep';
    },
  ],
  reboot: [
    2,
    withOwners,
    async (world, machine) => {
      await reboot(world, machine);
      return 'reboots';
    },
  ],
  mount: [
    1,
    working,
    async (world, device) => {
      for (const volume of volumesOf(device)) await startProcess(world, device, volume);
      return `mounts ${namesOf(volumesOf(device))}`;
    },
  ],
  'end the gap': [
    3,
    (world) => working(world).filter(({ gapsEnded }) => gapsEnded < world.restores.length),
    async (world, device) => {
      const machine = device.machine.id;
      const { through, pairingId } = await device.raw.api.findGap({ body: { machine } });
      if (through) {
        if (!pairingId) device.companion = undefined;
        await eraseAndConfirm(world, device);
        const companions = world.companions.filter(({ laptop }) => laptop === device).map(({ raw }) => raw);
        await device.raw.endGap({ machine, companions });
      }
      device.gapsEnded = world.restores.length;
      return through ? 'erases every key, and ends the gap' : 'hears of no gap';
    },
  ],
});
