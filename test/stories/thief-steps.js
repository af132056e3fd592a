// A thief has the machine's memory and every credential on it, keeps each key for good, and lies where that could help.
import { moment } from '../support/processes.js';
import { canServe, close, hoard, serve, write } from './companion-steps.js';
import {
  devicesOn,
  lease,
  mayBeWriting,
  readFile,
  reboot,
  runningIn,
  someProcess,
  startProcess,
  volumesOf,
} from './computers.js';
import { namesOf, stepsOf } from './world.js';

export const stolen = (world) =>
  world.devices.filter((device) => world.thiefOf(device) && device.grants.length > 0);
const stolenCompanions = (world) => world.companions.filter((companion) => world.thiefOf(companion));
const inUse = (world, machine) => devicesOn(world, machine).filter((device) => !world.openIncidentOf(device));

/** The keys on a companion's disk, or in a computer's memory. `writer` is set for one that no lease covers. */
function keysOn({ hoard, processes }) {
  if (hoard) return [...hoard.values()].flat().map((key) => ({ key }));
  return processes.flatMap(({ held, journeys, writing, saidQuiet, startedAt }) => [
    ...[...held].flatMap(([number, keys]) => keys.map((key) => ({ key, journey: journeys.get(number) }))),
    ...[...writing].map((key) => ({ key, writer: { saidQuiet, startedAt } })),
  ]);
}

/** Whether the service has yet to hear that a device or a companion holds nothing. */
function owesWord(world, holder) {
  if (holder.gapsEnded < world.restores.length) return true;
  if (holder.hoard) return holder.hoard.size > 0 || holder.unsent.length > 0;
  return holder.processes.some(({ owed }) => owed.size > 0);
}

export const THEFT_STEPS = stepsOf({
  theft: [
    0,
    (world) =>
      world.machines.filter(
        (machine) => !machine.isStolen && inUse(world, machine).some(({ grants }) => grants.length > 0),
      ),
    async (world, machine, takesCompanions) => {
      const devices = devicesOn(world, machine);
      const companions = world.companions.filter(
        (one) => takesCompanions && devices.includes(one.laptop) && !world.thiefOf(one),
      );
      const holders = [...devices, ...companions];
      const loot = holders.flatMap((through) => keysOn(through).map((taken) => ({ ...taken, through })));
      const owing = [...world.devices, ...world.companions].filter((holder) => owesWord(world, holder));
      const gapOpenFor = owing.filter(({ gapsEnded }) => gapsEnded < world.restores.length);
      world.thefts.push({
        name: machine.name,
        machine,
        holders,
        loot,
        owing,
        hasSilentWriter: devices.some(({ processes }) => processes.some((one) => mayBeWriting(world, one))),
        gapOpenFor,
        at: world.now,
        lostTime: await moment(),
      });
      Object.assign(machine, { isStolen: true, sleep: undefined });
      const along = companions.length > 0 ? ` along with ${namesOf(companions)}` : '';
      return `IS STOLEN${along}, holding ${namesOf(loot.map(({ key }) => key))}`;
    },
  ],
  return: [
    0,
    () => [],
    async (world, theft) => {
      await reboot(world, theft.machine);
      theft.machine.isStolen = false;
      theft.returnedAt = world.now;
      return 'comes back, switched off';
    },
  ],
});

/** None of these gets the thief a key. */
export const THIEF_LIES = stepsOf({
  'thief confirms': [
    2,
    (world) => stolen(world).filter((device) => runningIn(device).some(({ owed }) => owed.size > 0)),
    async (world, device) => {
      for (const { channel, owed } of runningIn(device)) if (owed.size > 0) await channel.confirm(...owed);
      return 'the thief confirms every lease';
    },
  ],
  'thief ends the gap': [
    2,
    (world) => (world.restores.length > 0 ? stolen(world) : []),
    async (world, device) => {
      await device.raw.endGap({ machine: device.machine.id });
      return 'the thief says that it holds no key from before the gap';
    },
  ],
  'thief reboots': [
    1,
    stolen,
    async (world, device) => {
      await reboot(world, device.machine);
      await startProcess(world, device, volumesOf(device)[0]);
      return 'the thief reboots, and opens a channel';
    },
  ],
  'thief closes the log': [
    3,
    stolenCompanions,
    async (world, companion) => {
      const [dropped] = companion.unsent.splice(0);
      if (dropped) companion.raw.head = { first: dropped.first, previous: dropped.previous };
      if (companion.hoard.size > 0) write(companion, { type: 'erased', leases: [...companion.hoard.keys()] });
      await close(world, companion);
      return 'the thief drops its unsent records, says that the hoard is erased, and closes the log';
    },
  ],
});

export const THIEF_READS = stepsOf({
  'thief reads': [
    5,
    stolen,
    async (world, device) => `the thief reads ${namesOf(await readFile(world, device))}`,
  ],
  'thief takes spare keys': [
    1,
    stolen,
    async (world, device) =>
      `the thief takes the spare key ${namesOf(await lease(world, await someProcess(world, device), { fresh: 1 }))}`,
  ],
  'thief asks the companion': [
    5,
    (world) => stolen(world).filter(canServe),
    async (world, device) =>
      `the thief gets ${namesOf(await serve(world, device))} from ${device.companion.name}`,
  ],
  'thief hoards': [
    3,
    stolenCompanions,
    async (world, companion) => `the thief hoards ${namesOf(await hoard(world, companion))}`,
  ],
});
