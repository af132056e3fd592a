// What a report owes, worked out from what physically happened. It never looks at a log.
import { clonesOf } from './admin-steps.js';
import { volumesOf } from './computers.js';
import { namesOf } from './world.js';

const holds = (holder, volume) =>
  holder.hoard ? holder.volume === volume : volumesOf(holder).includes(volume);
const incidentsOf = (world, theft) => world.incidents.filter((incident) => incident.theft === theft);

/** The keys of the device's volumes that a thief could hold, from this theft or from another that was reported. */
function lootFor(world, { device, theft: present }) {
  return world.thefts.flatMap((theft) =>
    theft.loot
      .filter(({ key, through, writer }) => {
        if (!holds(device, key.volume)) return false;
        if (theft === present) return true;
        // No log knows of such a key, and only the report on that theft can say so, unless it left a caveat behind.
        if (writer && (theft.at > present.at || writer.saidQuiet || world.isForgotten(writer.startedAt)))
          return false;
        // Nothing can list a key that a restore has destroyed. The report on that theft has the caveat.
        if (world.isForgotten(key.madeAt)) return false;
        const reported = incidentsOf(world, theft).map((incident) => incident.device);
        return theft.at < present.at
          ? reported.some((lost) => holds(lost, key.volume))
          : reported.includes(through);
      })
      .map((taken) => ({ ...taken, theft })),
  );
}

/** The caveats that tell the reader why this key may be missing from the list. */
function excusesFor(world, { device, theft: present }, { key, through, theft, writer }) {
  const incidents = incidentsOf(world, theft);
  const unlogged = writer ? ['writing-offline'] : [];
  if (theft !== present)
    return [...unlogged, ...(incidents.some(({ isTimed }) => !isTimed) ? ['earlier-loss-untimed'] : [])];
  const isGrantForgotten = device.grants.every(
    ({ volume, at }) => volume !== key.volume || world.isForgotten(at),
  );
  return [
    ...unlogged,
    ...(world.isForgotten(writer?.startedAt ?? key.madeAt) || isGrantForgotten
      ? ['gap-open', 'gap-after-loss', 'no-volume']
      : []),
    ...(through.machine && !incidents.some((incident) => incident.device === through)
      ? ['same-machine']
      : []),
  ];
}

/** Whether, for one incident, everything was erased and confirmed, and everyone else is accounted for. */
function isSettled(world, incident, present) {
  const { device, theft, vouchedAt, revokedAt, recoveredAt } = incident;
  const endedAt = incident === present ? Infinity : (recoveredAt ?? revokedAt);
  if (!incident.isTimed || world.restores.some(({ backupAt, at }) => at > theft.at && backupAt < endedAt))
    return false;
  if (theft.hasSilentWriter && (!incident.attestedAt || world.isForgotten(incident.attestedAt))) return false;
  // Only the administrator can tell a computer with the same image from another enrollment of the lost one.
  if (device.machine && clonesOf(world, incident).some(({ enrolledAt }) => enrolledAt < revokedAt))
    return false;
  // The service cannot date a companion's records closely enough to tell that they came after a recovery.
  if (recoveredAt && world.companions.some(({ hasServed }) => hasServed)) return false;

  return [...world.devices, ...world.companions].every((holder) => {
    const givenAt = holder.givenAt.filter((at) => at > theft.at && at < (recoveredAt ?? Infinity));
    const isOwnCompanion = holder.laptop === device;
    if (holder.hoard && [holder.enrolledAt, ...holder.uploadedAt].some((at) => world.isForgotten(at)))
      return false;
    if (isOwnCompanion && theft.gapOpenFor.includes(holder)) return false;
    if (!theft.owing.includes(holder) && givenAt.length === 0) return true;
    if (theft.holders.includes(holder)) return false;
    // Its own loss came later, and so its owner had it until then.
    const isLostLater = (later) => later.device === holder && later.theft.at > Math.max(theft.at, ...givenAt);
    if (incident !== present && world.incidents.some(isLostLater)) return true;
    if (!vouchedAt.has(holder) || world.isForgotten(vouchedAt.get(holder))) return false;
    // A companion goes on serving a revoked laptop until it hears of that.
    const hasHeard = (lost) =>
      lost.device !== holder.laptop ||
      lost.revokedAt < theft.at ||
      (holder.closedAt > lost.revokedAt && holder.closedAt < (lost.recoveredAt ?? Infinity));
    // Unless its laptop is vouched for too, only its log can show that it gave the thief nothing.
    const isAccounted =
      !holder.hoard ||
      vouchedAt.has(holder.laptop) ||
      (holder.enrolledAt < theft.at &&
        holder.closedAt > revokedAt &&
        holder.closedAt < (recoveredAt ?? Infinity));
    return world.incidents.every(hasHeard) && isAccounted;
  });
}

/** A loss that leaves nothing to doubt. It may pass over a clean loss, but never calls another one clean. */
export function isClean(world, present) {
  const isHarmless = (theft) =>
    theft.loot.length === 0 &&
    theft.holders.every(
      (holder) =>
        !holder.hoard &&
        world.incidents.some(
          ({ device, revokedAt, recoveredAt = Infinity }) =>
            device === holder && recoveredAt > theft.at && revokedAt < (theft.returnedAt ?? Infinity),
        ),
    );
  return (
    present.theft === world.thefts.at(-1) &&
    world.thefts.every(isHarmless) &&
    present.device.grants.some(({ at }) => !world.isForgotten(at)) &&
    world.incidents.every((incident) => isSettled(world, incident, present))
  );
}

/** Everything that is wrong with a report, in sentences. */
export function faultsOf(world, incident, { files, verdict, limits, journeys }) {
  const listed = new Map(files.map((file) => [file.auditId, file]));
  const stands = (code) => verdict.caveats.some((caveat) => caveat.code === code);
  // A file that was begun with no network, after the device's last word, is outside the promise if the report says so.
  const isStatedLimit = ({ writer }) =>
    writer?.saidQuiet && limits.some(({ code }) => code === 'writing-offline');
  const everything = lootFor(world, incident);
  if (everything.some(isStatedLimit)) world.reached.add('a file within the stated limit');
  const loot = everything.filter((taken) => !isStatedLimit(taken));
  const faults = [];

  for (const taken of loot) {
    const { key, through, theft, journey } = taken;
    if (theft !== incident.theft) world.reached.add('a key from another loss');
    if (!listed.has(key.auditId) && !excusesFor(world, incident, taken).some(stands))
      faults.push(`It misses ${key.name}, which the thief of step ${theft.at} has through ${through.name}`);
    if (!journey || theft !== incident.theft || world.isForgotten(journey.at) || !listed.has(key.auditId))
      continue;
    world.reached.add('a journey at the loss');
    if (!['accessed', 'in-memory'].includes(listed.get(key.auditId).status))
      faults.push(`It does not have ${key.name} in memory, which was on a journey`);
    if (!journeys.some(({ journeyId }) => journeyId === journey.journeyId))
      faults.push(`It does not tell of the journey of step ${journey.at}`);
  }

  // A file that was made after this loss, never named, and taken in a later theft is for the verdict on that theft.
  const { at: lostAt } = incident.theft;
  const ofThisLoss = loot.filter(
    ({ key, theft }) =>
      theft.at <= lostAt || key.madeAt < lostAt || (key.namedAt && !world.isForgotten(key.namedAt)),
  );
  const readable = [...new Set(ofThisLoss.map(({ key }) => key).filter(({ isFile }) => isFile))];
  if (verdict.kind === 'clear' && readable.length > 0)
    faults.push(`It is clear, and a thief can read the files of ${namesOf(readable)}`);
  const named = readable.filter(
    ({ auditId, namedAt }) => listed.has(auditId) && namedAt && !world.isForgotten(namedAt),
  );
  if (verdict.exposedFiles < named.length)
    faults.push(`It counts fewer files than those of ${namesOf(named)}`);

  const born = readable.filter(({ auditId, seal }) => seal && listed.get(auditId)?.isSpare);
  if (born.length > 0) faults.push(`It takes the files of ${namesOf(born)} for spare keys`);

  if (isClean(world, incident)) {
    if (limits.length > 0) world.reached.add('a clean loss of a device that writes offline');
    world.reached.add('a clean loss');
    if (world.restores.length > 0) world.reached.add('a clean loss after a restore');
    if (world.thefts.length > 1) world.reached.add('a clean second loss');
    if ([...incident.vouchedAt.keys()].some(({ givenAt }) => givenAt.at(-1) > incident.theft.at))
      world.reached.add('a clean loss beside a busy device');
    if (verdict.kind !== 'clear') faults.push('The loss is clean, and the verdict is not clear');
  }
  return faults;
}
