// The administrator may leave anything undone, but never says what is not so.
import { randomUUID } from 'node:crypto';
import { enroll, eraseAndConfirm, lease, newMachine, startProcess, volumesOf } from './computers.js';
import { working } from './owner-steps.js';
import { namesOf, stepsOf } from './world.js';

const FIRST_FILES = 6;
const idsOf = (holders) => holders.map(({ deviceId }) => deviceId);
const open = (world) => world.incidents.filter(({ recoveredAt }) => !recoveredAt);
const isKnown = (world, holder) => !world.isForgotten(holder.enrolledAt);

/** It is with its owner, and each time that it was not is on record. */
const isSafe = (world, holder) =>
  isKnown(world, holder) &&
  !world.openIncidentOf(holder) &&
  world.thefts.every(
    (theft) =>
      !theft.holders.includes(holder) ||
      world.incidents.some((one) => one.theft === theft && one.device === holder),
  );

const unvouchedIn = (world, { theft, vouchedAt }) =>
  [...world.devices, ...world.companions].filter(
    (holder) => isSafe(world, holder) && !theft.holders.includes(holder) && !vouchedAt.has(holder),
  );

export const clonesOf = (world, { device: { machine }, declaredAt }) =>
  world.devices.filter(
    (other) =>
      other.machine !== machine &&
      other.machine.id === machine.id &&
      isKnown(world, other) &&
      !declaredAt.has(other),
  );

const answer = (world, { incidentId }, body) =>
  world.tenant.api.answerIncident({ params: { incidentId }, body });

async function grant(world, device, volume, isMember) {
  await world.tenant.api.grantVolume({
    params: { volumeId: volume.volumeId },
    body: { deviceId: device.deviceId, isMember },
  });
  device.grants.push({ volume, at: world.now });
  for (const incident of open(world))
    if (incident.device.grants?.some((held) => held.volume === volume && !world.isForgotten(held.at)))
      incident.vouchedAt.set(device, world.now);
}

async function addVolume(world, device) {
  const { volumeId } = await device.raw.api.createVolume({ body: { volumeId: randomUUID() } });
  const volume = { name: world.newName('volume'), volumeId, madeAt: world.now, keys: new Map() };
  const process = await startProcess(world, device, volume);
  const keys = await lease(world, process, { fresh: FIRST_FILES });
  const link = { op: 'link', type: 'file', parent: '0'.repeat(48) };
  await process.channel.register(
    keys.map(({ auditId, name }) => ({ ...link, id: auditId, name: btoa(name) })),
  );
  for (const key of keys) Object.assign(key, { isFile: true, namedAt: world.now });
  await eraseAndConfirm(world, device);
  world.volumes.push(volume);
  device.grants.push({ volume, at: world.now });
  return `${volume.name}, whose files have ${namesOf(keys)}`;
}

async function enrollWith(world, machine, volumes, isMember = undefined) {
  const device = await enroll(world, machine);
  for (const volume of volumes) await grant(world, device, volume, isMember);
  return `${device.name} is enrolled, and granted ${namesOf(volumes)}${isMember ? ' as a member' : ''}`;
}

const whileFew = (world) => (world.devices.length < 6 ? working(world) : []);
const rememberedVolumes = (world, device) =>
  volumesOf(device).filter(({ madeAt }) => !world.isForgotten(madeAt));

export const FLEET_STEPS = stepsOf({
  'first laptop': [
    0,
    () => [],
    async (world) => {
      const device = await enroll(world, newMachine(world));
      return `${device.name} is enrolled, and makes ${await addVolume(world, device)}`;
    },
  ],
  'second user': [
    2,
    whileFew,
    async (world, { machine }) => {
      const device = await enroll(world, machine);
      return `${device.name} is enrolled beside it, and makes ${await addVolume(world, device)}`;
    },
  ],
  'second enrollment': [
    1,
    whileFew,
    (world, device, isMember = world.chance(0.5)) =>
      enrollWith(world, device.machine, rememberedVolumes(world, device), isMember),
  ],
  colleague: [
    2,
    whileFew,
    (world, device) =>
      enrollWith(world, newMachine(world), rememberedVolumes(world, device), world.chance(0.8)),
  ],
  'cloned image': [
    1,
    whileFew,
    async (world, device) =>
      `from its image, ${await enrollWith(world, newMachine(world, device.machine), rememberedVolumes(world, device), true)}`,
  ],
  grant: [
    1,
    (world) => working(world).filter((device) => isSafe(world, device)),
    async (world, device) => {
      const volume = world.random.pick(world.volumes);
      await grant(world, device, volume);
      return `is granted ${volume.name}`;
    },
  ],
});

const unreported = (world) =>
  [...world.devices, ...world.companions].filter(
    (holder) => world.thiefOf(holder) && !world.openIncidentOf(holder),
  );

export const INCIDENT_STEPS = stepsOf({
  revoke: [
    2,
    unreported,
    async (world, device, isTimed = true) => {
      const theft = world.thiefOf(device);
      const kept = world.devices.filter(
        (other) => isSafe(world, other) && !world.thiefOf(other) && world.chance(0.3),
      );
      const { incidentId } = await world.tenant.api.revokeDevice({
        params: { deviceId: device.deviceId },
        body: { lostAt: isTimed ? theft.lostTime : undefined, keep: idsOf(kept) },
      });
      for (const { vouchedAt } of world.incidents) vouchedAt.delete(device);
      world.incidents.push({
        ...{
          name: `the incident of ${device.name}`,
          incidentId,
          device,
          theft,
          isTimed,
          revokedAt: world.now,
        },
        ...{ vouchedAt: new Map(kept.map((other) => [other, world.now])), declaredAt: new Map() },
      });
      if (kept.length > 0) world.reached.add('keep');
      if (device.hoard) world.reached.add('revoke a companion');
      return `IS REVOKED${isTimed ? '' : ' with no time of loss'}, keeping ${namesOf(kept)}`;
    },
  ],
  vouch: [
    4,
    (world) => world.incidents.filter((incident) => unvouchedIn(world, incident).length > 0),
    async (world, incident, isThorough) => {
      const all = unvouchedIn(world, incident);
      const holders = isThorough ? all : [world.random.pick(all)];
      await answer(world, incident, { answer: 'vouched', deviceIds: idsOf(holders) });
      for (const holder of holders) incident.vouchedAt.set(holder, world.now);
      return `vouches for ${namesOf(holders)}`;
    },
  ],
  'withdraw vouching': [
    1,
    (world) => world.incidents.filter(({ vouchedAt }) => vouchedAt.size > 0),
    async (world, incident) => {
      const holder = world.random.pick([...incident.vouchedAt.keys()]);
      await answer(world, incident, { answer: 'vouched', deviceIds: idsOf([holder]), withdraw: true });
      incident.vouchedAt.delete(holder);
      return `no longer vouches for ${holder.name}`;
    },
  ],
  'declare other machines': [
    2,
    (world) =>
      open(world).filter((incident) => incident.device.machine && clonesOf(world, incident).length > 0),
    async (world, incident) => {
      const clones = clonesOf(world, incident);
      await answer(world, incident, { answer: 'other-machine', deviceIds: idsOf(clones) });
      for (const clone of clones) incident.declaredAt.set(clone, world.now);
      return `declares ${namesOf(clones)} to be on other machines`;
    },
  ],
  'attest spare keys': [
    1,
    (world) =>
      open(world).filter(({ theft }) =>
        theft.loot.every(({ key }) => !key.isFile || (key.namedAt && !world.isForgotten(key.namedAt))),
      ),
    async (world, incident) => {
      await answer(world, incident, { answer: 'spare-keys' });
      return 'records that the owner made no file out of contact';
    },
  ],
  'attest that nothing was being written': [
    1,
    (world) =>
      open(world).filter(({ theft }) => theft.hasSilentWriter && !theft.loot.some(({ writer }) => writer)),
    async (world, incident) => {
      await answer(world, incident, { answer: 'writing-offline' });
      incident.attestedAt = world.now;
      return 'records that no file was being written out of contact';
    },
  ],
  readmit: [
    0,
    () => [],
    async (world) => {
      const { readmitted } = await world.tenant.api.readmitAfterGap({ body: {} });
      return `readmits ${readmitted} devices`;
    },
  ],
  replacement: [
    0,
    () => [],
    (world, { device }) => enrollWith(world, newMachine(world), rememberedVolumes(world, device)),
  ],
  'enroll anew': [
    0,
    () => [],
    (world, { device }) => enrollWith(world, device.machine, rememberedVolumes(world, device)),
  ],
  recover: [
    0,
    () => [],
    async (world, incident) => {
      await world.tenant.api.restoreDevice({ params: { deviceId: incident.device.deviceId } });
      incident.recoveredAt = world.now;
      return 'ends, and the device is restored';
    },
  ],
});
