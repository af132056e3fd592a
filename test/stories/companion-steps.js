// What an honest companion does. It logs before it answers, and serves a laptop until the service tells it to stop.
import { RawCompanion } from '../support/raw-companion.js';
import { runningIn, someProcess, volumesOf } from './computers.js';
import { working } from './owner-steps.js';
import { namesOf, stepsOf } from './world.js';

const honest = (world) => world.companions.filter((companion) => !world.thiefOf(companion));
export const canServe = ({ companion }) => companion?.mayServe && companion.hoard.size > 0;

export function write(companion, event) {
  companion.unsent.push(companion.raw.write(companion.volume.volumeId, event));
}

/** Hands in the log. Gives the revocations that the service names. */
export async function sync(world, companion, isReplyLost = false) {
  const { raw, unsent, laptop, volume } = companion;
  const uploads = unsent
    .slice(0, 1)
    .map((first) => ({ ...first, records: unsent.flatMap(({ records }) => records) }));
  const { laptops, volumes } = await raw.sync(uploads);
  if (uploads.length > 0) companion.uploadedAt.push(world.now);
  if (isReplyLost) return [];
  companion.unsent = [];
  companion.mayServe = laptops.some(
    ({ deviceId, access }) => deviceId === laptop.deviceId && access[volume.volumeId] === 'granted',
  );
  return volumes.find(({ volumeId }) => volumeId === volume.volumeId)?.revocations ?? [];
}

export async function close(world, companion) {
  const revocations = await sync(world, companion);
  for (const revocation of revocations) write(companion, { type: 'closed', revocation });
  if (revocations.length > 0) await sync(world, companion);
  companion.closedAt = world.now;
}

export async function hoard(world, companion) {
  const { raw, volume } = companion;
  const keys = world.keysIn(volume, await raw.hoard(volume.volumeId, world.pickFile(volume).auditId));
  if (keys.length > 0) companion.hoard.set(raw.lastLease, keys);
  world.give(companion, keys);
  return keys;
}

function eraseHoard(companion) {
  if (companion.hoard.size > 0) write(companion, { type: 'erased', leases: [...companion.hoard.keys()] });
  companion.hoard.clear();
}

/** The service is not asked, so the companion goes by what it last heard. */
export async function serve(world, device) {
  const { companion, deviceId } = device;
  const process = await someProcess(world, device, companion.volume);
  const keys = world.random.pick([...companion.hoard.values()]);
  const lease = ++process.channel.lastLease;
  write(companion, {
    ...{ type: 'release', deviceId, channelId: process.companionChannelId, lease },
    ...{
      auditIds: keys.map(({ auditId }) => auditId),
      prefetched: 0,
      lifetimeMs: 100_000,
      hint: { reason: 'open' },
    },
  });
  process.held.set(lease, keys);
  process.owed.add(lease);
  companion.hasServed = true;
  world.give(device, keys);
  return keys;
}

const nearCompanion = (world) => working(world).filter(({ companion }) => honest(world).includes(companion));

export const COMPANION_STEPS = stepsOf({
  pair: [
    1,
    (world) => working(world).filter((device) => !nearCompanion(world).includes(device)),
    async (world, laptop) => {
      const raw = await RawCompanion.pairedWith(world.tenant, laptop.raw);
      const companion = {
        ...{
          name: world.newName('phone'),
          raw,
          deviceId: raw.deviceId,
          laptop,
          volume: volumesOf(laptop)[0],
        },
        ...{ enrolledAt: world.now, gapsEnded: 0, hoard: new Map(), unsent: [], uploadedAt: [], givenAt: [] },
      };
      world.companions.push((laptop.companion = companion));
      await sync(world, companion);
      return `pairs with ${companion.name}, which hoards ${namesOf(companion.mayServe ? await hoard(world, companion) : [])}`;
    },
  ],
  hoard: [
    3,
    (world) => honest(world).filter(({ mayServe }) => mayServe),
    async (world, companion) => `hoards ${namesOf(await hoard(world, companion))}`,
  ],
  serve: [
    4,
    (world) => nearCompanion(world).filter(canServe),
    async (world, device) => `gets ${namesOf(await serve(world, device))} from ${device.companion.name}`,
  ],
  'confirm to the companion': [
    2,
    (world) => nearCompanion(world).filter(({ companion }) => companion.hasServed),
    (world, device) => {
      const { companion, deviceId } = device;
      for (const { volume, held, owed, companionChannelId: channelId } of runningIn(device)) {
        if (volume !== companion.volume || owed.size === 0) continue;
        held.clear();
        write(companion, { type: 'confirmation', deviceId, channelId, leases: [...owed] });
      }
      return `erases the keys of ${companion.volume.name}, and tells ${companion.name}`;
    },
  ],
  'erase the hoard': [
    1,
    (world) => honest(world).filter((companion) => companion.hoard.size > 0),
    (world, companion) => {
      eraseHoard(companion);
      return 'erases its hoard';
    },
  ],
  'hand in the log': [
    2,
    honest,
    async (world, companion) => {
      await close(world, companion);
      return 'hands in its log, and closes it for each revocation that it hears of';
    },
  ],
  'lose the reply to a log': [
    1,
    (world) => honest(world).filter(({ unsent }) => unsent.length > 0),
    async (world, companion) => {
      await sync(world, companion, true);
      return 'hands in its log, and the reply is lost';
    },
  ],
  "end a companion's gap": [
    2,
    (world) => honest(world).filter(({ gapsEnded }) => gapsEnded < world.restores.length),
    async (world, companion) => {
      eraseHoard(companion);
      await sync(world, companion);
      await companion.raw.endGap();
      companion.gapsEnded = world.restores.length;
      return 'erases its hoard, hands in its log, and ends the gap';
    },
  ],
});
