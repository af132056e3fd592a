import { ExposureReport } from '@keypad/audit-model';
import { moment, until } from './processes.js';
import { reportOn } from './reports.js';

/** Loses a device now, lets `meanwhile` happen, and revokes it. */
export async function lose(tenant, { deviceId }, { meanwhile, ...revocation } = {}) {
  const lostAt = await moment();
  await meanwhile?.();
  const { incidentId } = await tenant.api.revokeDevice({
    params: { deviceId },
    body: { lostAt, ...revocation },
  });
  const params = { incidentId };
  return {
    lostAt,
    incidentId,
    report: (at = lostAt) => reportOn(tenant, deviceId, at),
    answer: (answer, devices, withdraw) =>
      tenant.api.answerIncident({
        params,
        body: { answer, deviceIds: devices?.map((device) => device.deviceId), withdraw },
      }),
    /** The report that the incident's page shows, with nobody asking for a new one. */
    async latest() {
      const { reportId } = await until('the latest report is finished', async () =>
        [(await tenant.api.getIncident({ params })).report].find(({ state }) => state === 'finished'),
      );
      const exported = await tenant.api.exportReport({ params: { reportId }, query: {} });
      return ExposureReport.parse(JSON.parse(Buffer.from(exported)));
    },
  };
}

/** A report's verdict in a few words, such as `exposed 1/3 unvouched-device`. */
export function gist({ verdict: { kind, exposedFiles, totalFiles, caveats } }) {
  return [kind, `${exposedFiles}/${totalFiles}`, ...caveats.map(({ code }) => code)].join(' ');
}
