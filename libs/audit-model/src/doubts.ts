import type { Doubts } from './caveats.js';
import type { IncidentEvent } from './entries.js';
import type { GapFindings } from './gaps.js';
import type { LogReading } from './log-reading.js';
import type { LossWindow } from './loss-window.js';
import { isAttested, mayHaveGoneAlong } from './losses.js';
import { WRITING_OFFLINE_LIMIT } from './offline-text.js';
import type { ExposedFile, ExposureReport, Limit } from './report.js';

function firstSignOf(
  incidents: IncidentEvent[],
  revokedAt: number | null,
  lostAt: number,
): Doubts['firstSign'] {
  const signs = [
    { at: revokedAt, what: 'revocation' as const },
    ...incidents.flatMap((incident) => [
      { at: incident.revokedAt, what: 'revocation' as const },
      { at: incident.noticedAt, what: 'notice' as const },
      { at: incident.lostAt, what: 'recorded-loss' as const },
    ]),
  ];
  return signs
    .flatMap(({ at, what }) => (at !== null && at < lostAt ? { at, what } : []))
    .sort((a, b) => a.at - b.at)[0];
}

const incidentOf = ({ loss }: LossWindow) => loss.incidents.at(-1)?.incidentId;

/** A spare key that was handed out after a loss cannot be that of a file which the owner had made before it. */
function isSpareInDoubt(
  reading: LogReading,
  window: LossWindow,
  { isSpare, volumeId, auditId }: ExposedFile,
): boolean {
  if (!isSpare || isAttested(window.loss, 'spare-keys')) return false;
  const madeAt = reading.volumes.get(volumeId)?.history.keys.get(auditId)?.madeAt ?? 0;
  return (
    madeAt < window.loss.lostAt && (window.exposureOf(volumeId, auditId)?.status ?? 'unknown') !== 'unknown'
  );
}

/** The other devices whose keys count against a loss, and for which someone could still vouch. */
function unvouchedIn({ losses }: LogReading, window: LossWindow, files: ExposedFile[]): string[] {
  const holders = new Set(
    files.flatMap((file) =>
      [file, ...(file.otherKeys ?? [])].flatMap(
        ({ auditId }) => window.exposureOf(file.volumeId, auditId)?.deviceIds ?? [],
      ),
    ),
  );
  const settled = [losses.present.deviceId, window.loss.deviceId, ...losses.revokedIds];
  return [...holders].filter((deviceId) => !settled.includes(deviceId));
}

function silentWritersIn({ loss, writers, boots }: LossWindow): string[] {
  if (isAttested(loss, 'writing-offline')) return [];
  return writers.silent(boots).filter((deviceId) => mayHaveGoneAlong(loss, deviceId));
}

/** What the report cannot know, where that is no reason to doubt its verdict. */
export function limitsOf({ present: { loss, writers, boots } }: LogReading): Limit[] {
  const hasAny = (deviceIds: string[]) => deviceIds.some((deviceId) => mayHaveGoneAlong(loss, deviceId));
  return hasAny(writers.able()) && !hasAny(writers.silent(boots)) ? [WRITING_OFFLINE_LIMIT] : [];
}

/** Gathers what the verdict needs to know beside the number of files. */
export function doubtsOf(
  reading: LogReading,
  gaps: GapFindings,
  { files, companions, servedOverWebdav }: ExposureReport,
): Doubts {
  const { present, earlier } = reading.losses;
  const { device, lostAt } = reading.input;
  const { windows, traces } = reading;
  const spareKeys = files.filter((file) => windows.some((window) => isSpareInDoubt(reading, window, file)));
  const spareWindow = windows.find((window) =>
    spareKeys.some((file) => isSpareInDoubt(reading, window, file)),
  );
  const counted = [...files.filter(({ isSpare }) => !isSpare), ...spareKeys];
  const companionIds = new Set(companions.map(({ deviceId }) => deviceId));
  const alarms = present.incidents.flatMap(({ alarmAt }) =>
    alarmAt !== null && alarmAt < lostAt ? alarmAt : [],
  );
  const untimed = earlier.filter(({ incidents }) => incidents.some((incident) => incident.lostAt === null));
  const isCached = servedOverWebdav.length > 0 || traces.mayHaveForgottenWebdav();

  return {
    incidentId: incidentOf(reading.present),
    hasVolume: reading.volumes.size > 0,
    isRevoked: device.revokedAt !== null && !reading.wasRestored,
    firstSign: firstSignOf(present.incidents, device.revokedAt, lostAt),
    alarmAt: isAttested(present, 'alarm-before-loss') ? undefined : alarms.sort((a, b) => a - b)[0],
    hasGapAfterLoss: gaps.isAfterLoss,
    gapOpenFor: gaps.deviceIds,
    gapOpenForCompanions: gaps.companionIds,
    otherEnrollments: present.incidents.at(-1)?.otherEnrollments ?? 0,
    companions: companions.map(({ deviceId, state, isVouched = false }) => ({ deviceId, state, isVouched })),
    unvouched: unvouchedIn(reading, reading.present, counted).filter(
      (deviceId) => !companionIds.has(deviceId),
    ),
    unvouchedEarlier: windows
      .slice(1)
      .map((window) => ({ incidentId: incidentOf(window), deviceIds: unvouchedIn(reading, window, counted) }))
      .find(({ deviceIds }) => deviceIds.length > 0),
    spareKeys: spareWindow && { amount: spareKeys.length, incidentId: incidentOf(spareWindow) },
    silentWriters: windows
      .map((window) => ({ incidentId: incidentOf(window), deviceIds: silentWritersIn(window) }))
      .find(({ deviceIds }) => deviceIds.length > 0),
    hasOriginals: !isAttested(present, 'originals-on-disk') && traces.hasOriginals(),
    servedOverWebdav:
      isCached && !isAttested(present, 'served-over-webdav') ? servedOverWebdav.length : undefined,
    untimedLosses: [...untimed.map(({ deviceId }) => deviceId), ...reading.unrecordedLosses],
  };
}
