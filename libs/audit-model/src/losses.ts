import type { Attestable, IncidentEntry, IncidentEvent } from './entries.js';
import { rulesOf, type Loss, type ReportInput } from './input.js';

/** One loss that a report takes into account, with whom it believes about it. */
export interface LossScope extends Loss {
  deviceId: string;
  /** What the key logs hold on record about it. The present loss can span several incidents, or have none. */
  incidents: IncidentEvent[];
  /** The times, before this loss, during which the same device was away. */
  absences: Loss[];
  covers(volumeId: string): boolean;
  /** Whether another device is known to have been with its owner at that time, so that its keys do not count. */
  wasWithOwner(deviceId: string, at: number): boolean;
  /** Whether a companion is taken to have stayed with its owner throughout. */
  trustsCompanion(deviceId: string): boolean;
  /** Whether a device that was once revoked was back before this loss, so that its own loss answers for that time. */
  wasRecovered(deviceId: string): boolean;
}

export interface Losses {
  present: LossScope;
  earlier: LossScope[];
  /** The devices with a loss on record that has not ended. */
  revokedIds: string[];
  /** When each companion that was ever revoked was first lost. */
  companionLosses: { deviceId: string; lostAt: number }[];
}

/** Where a loss spans several incidents of its device, an answer counts only if each of them has it. */
export const isAttested = ({ incidents }: LossScope, code: Attestable): boolean =>
  incidents.length > 0 && incidents.every(({ attested }) => attested.some((answer) => answer.code === code));

/** Whether another device may have gone with the lost one, as an enrollment of the same machine. */
export const sharesMachine = (incidents: IncidentEvent[], deviceId: string): boolean =>
  incidents.some(({ sameMachine = [] }) => sameMachine.includes(deviceId));

/**
 * Whether a device's memory may be in the thief's hands. A drive has none of its own, and is written to by whichever
 * computer opens it.
 */
export const mayHaveGoneAlong = (loss: LossScope, deviceId: string): boolean =>
  deviceId === loss.deviceId ||
  (!loss.wasWithOwner(deviceId, loss.lostAt) &&
    (sharesMachine(loss.incidents, deviceId) ||
      loss.incidents.some(({ deviceKind }) => deviceKind !== 'computer')));

export const lossesOf = (input: ReportInput): Losses =>
  rulesOf(input) >= 2 ? lossesOnRecord(input) : lossesAsGiven(input);

/** The first rules take the losses from the caller, know no vouching, and trust every companion that is not revoked. */
function lossesAsGiven({ device, lostAt, earlierLosses = [], companionLosses = [] }: ReportInput): Losses {
  const scopeOf = (loss: Loss): LossScope => ({
    ...loss,
    deviceId: device.deviceId,
    incidents: [],
    absences: earlierLosses,
    covers: () => true,
    wasWithOwner: () => false,
    trustsCompanion: () => true,
    wasRecovered: () => false,
  });
  return {
    present: scopeOf({ lostAt, recoveredAt: Infinity }),
    earlier: earlierLosses.map(scopeOf),
    revokedIds: [],
    companionLosses,
  };
}

/** With no time of loss on record, the revocation is all that is known, and the verdict gets a caveat. */
const spanOf = (incident: IncidentEvent): Loss => ({
  lostAt: Math.min(incident.lostAt ?? Infinity, incident.revokedAt),
  recoveredAt: incident.recoveredAt ?? Infinity,
});

const vouchesFor = (incident: IncidentEvent, deviceId: string) =>
  deviceId !== incident.deviceId && incident.vouched.some((vouch) => vouch.deviceId === deviceId);

function lossesOnRecord({ device: { deviceId }, lostAt, volumes }: ReportInput): Losses {
  const latest = new Map<string, IncidentEntry>();
  for (const entry of volumes.flatMap(({ incidents = [] }) => incidents))
    if (entry.at >= (latest.get(entry.incidentId)?.at ?? 0)) latest.set(entry.incidentId, entry);
  const all = [...latest.values()].sort((a, b) => a.revokedAt - b.revokedAt);
  const ofDevice = (id: string) => all.filter((incident) => incident.deviceId === id);
  const absencesOf = (id: string, before: number) =>
    ofDevice(id)
      .map(spanOf)
      .filter(({ recoveredAt }) => recoveredAt <= before);
  const recoveredBy = (at: number) => (id: string) =>
    ofDevice(id).length > 0 && absencesOf(id, at).length === ofDevice(id).length;

  const own = ofDevice(deviceId).filter((incident) => spanOf(incident).recoveredAt > lostAt);
  const isVouched = (id: string) => own.length > 0 && own.every((incident) => vouchesFor(incident, id));
  const present: LossScope = {
    ...{ deviceId, lostAt, recoveredAt: Infinity, incidents: own },
    absences: absencesOf(deviceId, lostAt),
    covers: () => true,
    wasWithOwner: isVouched,
    trustsCompanion: isVouched,
    wasRecovered: recoveredBy(lostAt),
  };

  // A time of loss says that the owner had the device until then. From then on, that loss answers for the device.
  // It does not say that the device was never away before, so it is no help to one that shared a lost machine.
  const keptUntil = new Map([[deviceId, lostAt]]);
  for (const incident of all)
    if (incident.deviceId !== deviceId && incident.lostAt !== null)
      keptUntil.set(incident.deviceId, spanOf(incident).lostAt);
  // That says nothing of a drive's credential, of which any computer that opened it may have a copy.
  for (const incident of all) if (incident.deviceKind !== 'computer') keptUntil.delete(incident.deviceId);
  const earlier = all
    .filter((incident) => !own.includes(incident))
    // A later loss adds nothing, as its device's keys count against the present one, unless it is vouched for.
    .filter((incident) => spanOf(incident).lostAt < lostAt || isVouched(incident.deviceId))
    .map((incident): LossScope => ({
      ...spanOf(incident),
      deviceId: incident.deviceId,
      incidents: [incident],
      absences: absencesOf(incident.deviceId, spanOf(incident).lostAt),
      covers: (wanted) =>
        volumes.some(
          ({ volumeId, incidents = [] }) =>
            volumeId === wanted && incidents.some(({ incidentId }) => incidentId === incident.incidentId),
        ),
      wasWithOwner: (id, at) =>
        vouchesFor(incident, id) ||
        (id !== incident.deviceId && !sharesMachine([incident], id) && at < (keptUntil.get(id) ?? 0)),
      trustsCompanion: (id) => vouchesFor(incident, id),
      wasRecovered: recoveredBy(spanOf(incident).lostAt),
    }));

  // A companion that was revoked with no time of loss is taken to have gone with the device.
  const companionLosses = all.map((incident) => ({
    deviceId: incident.deviceId,
    lostAt: Math.min(
      ...ofDevice(incident.deviceId).map((lost) => Math.min(lost.lostAt ?? lostAt, lost.revokedAt)),
    ),
  }));
  const revokedIds = all.flatMap((incident) => (incident.recoveredAt === null ? incident.deviceId : []));
  return { present, earlier, revokedIds, companionLosses };
}
