import type { Doubts } from './caveats.js';
import type { IncidentEvent } from './entries.js';
import type { GapFindings } from './gaps.js';
import type { LogReading } from './log-reading.js';
import { isAttested } from './losses.js';
import type { ExposureReport } from './report.js';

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
      { at: incident.alarmAt, what: 'alarm' as const },
    ]),
  ];
  return signs
    .flatMap(({ at, what }) => (at !== null && at < lostAt ? { at, what } : []))
    .sort((a, b) => a.at - b.at)[0];
}

/** Gathers what the verdict needs to know beside the number of files. */
export function doubtsOf(
  reading: LogReading,
  gaps: GapFindings,
  { files, companions, servedOverWebdav }: ExposureReport,
): Doubts {
  const { present, earlier } = reading.losses;
  const { device, lostAt } = reading.input;
  const incident = present.incidents.at(-1);

  // A spare key that was handed out after a loss cannot be that of a file which the owner had made before it.
  const spareKeys = files.filter(({ isSpare, volumeId, auditId }) => {
    if (!isSpare) return false;
    const madeAt = reading.volumes.get(volumeId)?.history.keys.get(auditId)?.madeAt ?? 0;
    return reading.windows.some((window) => {
      const status = window.exposureOf(volumeId, auditId)?.status ?? 'unknown';
      return status !== 'unknown' && madeAt < window.loss.lostAt && !isAttested(window.loss, 'spare-keys');
    });
  });
  const companionIds = new Set(companions.map(({ deviceId }) => deviceId));
  const unvouched = new Set(
    [...files.filter(({ isSpare }) => !isSpare), ...spareKeys].flatMap((file) =>
      file.earlierLossAt ? [] : file.releasedToOtherDevices,
    ),
  );
  const untimed = earlier.filter(({ incidents }) =>
    incidents.some((earlierOne) => earlierOne.lostAt === null),
  );

  return {
    incidentId: incident?.incidentId,
    hasVolume: reading.volumes.size > 0,
    isRevoked: device.revokedAt !== null && !reading.wasRestored,
    firstSign: firstSignOf(present.incidents, device.revokedAt, lostAt),
    hasGapAfterLoss: gaps.isAfterLoss,
    gapOpenFor: gaps.deviceIds,
    gapOpenForCompanions: gaps.companionIds,
    otherEnrollments: incident?.otherEnrollments ?? 0,
    companions: companions.map(({ deviceId, state, isVouched = false }) => ({ deviceId, state, isVouched })),
    unvouched: [...unvouched].filter((deviceId) => !companionIds.has(deviceId)),
    spareKeys: spareKeys.length,
    hasOriginals:
      !isAttested(present, 'originals-on-disk') &&
      reading.originals.mayBeOnDisk(present, reading.present.boots),
    servedOverWebdav: isAttested(present, 'served-over-webdav') ? 0 : servedOverWebdav.length,
    untimedLosses: [...untimed.map(({ deviceId }) => deviceId), ...reading.unrecordedLosses],
  };
}
