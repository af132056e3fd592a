import { keyLog, service } from './fixtures.js';
import { moment } from './processes.js';

/** Logs a gap in one volume, without the time that a real restore takes. Gives the gap's time. */
export async function logGap({ tenantId }, volumeId) {
  await moment();
  const [{ at }] = await service.sql(
    `INSERT INTO key_log (tenant_id, volume_id, kind, details) VALUES ($1, $2, 'gap', '{"cause": "restored"}') RETURNING at`,
    [tenantId, volumeId],
  );
  return at.toISOString();
}

export const gapEnds = async (volumeId, on = service) =>
  (await keyLog(volumeId, 'gap-end', on)).map(({ device_id: deviceId, details }) => ({
    deviceId,
    ...details,
    through: new Date(details.through).toISOString(),
  }));
