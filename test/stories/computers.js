// What a computer does, in its owner's hands or a thief's.
import { randomUUID } from 'node:crypto';
import { moment } from '../support/processes.js';
import { RawDevice } from '../support/raw-device.js';

/** A machine that is made from the image of another reports the same ID. */
export function newMachine(world, image = undefined) {
  const name = world.newName('machine');
  const machine = { name, id: image?.id ?? name, boot: randomUUID(), bootTime: Date.now(), bootedAt: 0 };
  world.machines.push(machine);
  return machine;
}

export async function enroll(world, machine) {
  const name = `${machine.name}/${world.newName('user')}`;
  const raw = await RawDevice.enroll(world.tenant, { name, machine: machine.id });
  const device = {
    ...{ name, raw, deviceId: raw.deviceId, machine, enrolledAt: world.now, gapsEnded: 0 },
    ...{ grants: [], processes: [], givenAt: [] },
  };
  world.devices.push(device);
  return device;
}

export const volumesOf = (device) => [...new Set(device.grants.map(({ volume }) => volume))];
export const devicesOn = (world, machine) => world.devices.filter((device) => device.machine === machine);
export const runningIn = (device) =>
  device.processes.filter(({ hasEnded, hasQuit }) => !hasEnded && !hasQuit);
export const writersIn = (device) => runningIn(device).filter(({ writesOffline }) => writesOffline);

export const readBoot = (machine) => ({
  claim: { machine: machine.id, boot: machine.boot, uptimeMs: Date.now() - machine.bootTime },
  claimedAfter: new Date().toISOString(),
});

/**
 * `owed` has the leases that the service may have logged, and whose erasure nobody has told it of. `writing` has the
 * keys that the process made itself and still holds. `hasEnded` means that its boot has, and `hasQuit` that it alone has.
 */
export async function startProcess(
  world,
  device,
  volume,
  { claim, claimedAfter } = readBoot(device.machine),
  writer = {},
) {
  const companionChannelId = randomUUID();
  const channel = await device.raw.open(volume.volumeId, claim, randomUUID(), undefined, {
    claimedAfter,
    companionChannelId,
    ...writer,
  });
  // A new boot speaks for the earlier ones, as far as the service remembers which they were.
  for (const earlier of device.processes)
    if (earlier.hasEnded && earlier.volume === volume && !world.isForgotten(earlier.startedAt)) {
      earlier.owed.clear();
      earlier.replacedAt = world.now;
    }
  if (device.machine.bootedAt > world.restores.at(-1)?.at) device.gapsEnded = world.restores.length;
  const started = {
    device,
    volume,
    channel,
    companionChannelId,
    startedAt: world.now,
    held: new Map(),
    owed: new Set(),
    writing: new Set(),
    journeys: new Map(),
    ...writer,
  };
  device.processes.push(started);
  return started;
}

/** Usually one that runs already. */
export function someProcess(world, device, volume = world.random.pick(volumesOf(device))) {
  const running = world.random.pick(runningIn(device).filter((one) => one.volume === volume));
  return running && world.chance(0.85) ? running : startProcess(world, device, volume);
}

export async function lease(world, process, order) {
  const { device, volume, channel } = process;
  const reply = await channel.release(order);
  const keys = world.keysIn(volume, reply);
  if (world.openIncidentOf(device)) throw new Error(`${device.name} is revoked, and was given a key`);
  process.held.set(reply.lease, keys);
  process.owed.add(reply.lease);
  process.saidQuiet = false;
  world.give(device, keys);
  return keys;
}

export async function readFile(world, device) {
  const process = await someProcess(world, device);
  return lease(world, process, { auditIds: [world.pickFile(process.volume).auditId] });
}

export async function confirm(process) {
  if (process.owed.size > 0) await process.channel.confirm(...process.owed);
  process.owed.clear();
}

/** A writer's word. `saidQuiet` is true while the last that the service heard of it is that it holds no key of its own. */
export async function say(world, process, state) {
  if (!process.writesOffline) return;
  const writer = { state, afterLease: ++process.channel.lastLease };
  await process.channel.api.confirmErasure({ body: { leases: [], writer } });
  Object.assign(process, { saidQuiet: state !== 'active', lastWord: { ...writer, at: world.now } });
}

/** Whether the service has cause to think that a process may be writing offline. In doubt, it has. */
export function mayBeWriting(world, { writesOffline, saidQuiet, lastWord, channel, replacedAt, startedAt }) {
  if (!writesOffline || (replacedAt && ![replacedAt, startedAt].some((at) => world.isForgotten(at))))
    return false;
  const isLast = saidQuiet && lastWord.afterLease === channel.lastLease;
  return !isLast || world.restores.some(({ at }) => at > lastWord.at);
}

export async function eraseAndConfirm(world, device) {
  for (const { held, writing } of runningIn(device)) [held, writing].forEach((keys) => keys.clear());
  for (const process of runningIn(device)) {
    await confirm(process);
    await say(world, process, 'lock');
  }
}

export async function reboot(world, machine) {
  await moment();
  Object.assign(machine, { boot: randomUUID(), bootTime: Date.now(), bootedAt: world.now, sleep: undefined });
  for (const process of devicesOn(world, machine).flatMap(({ processes }) => processes)) {
    process.held.clear();
    process.writing.clear();
    process.hasEnded = true;
  }
}
