// Each folder here was written by an earlier release. Never change one: a later version must open it as it is.
import { readFileSync, writeFileSync } from 'node:fs';
import { brotliDecompressSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { ownService, scratch, tidied } from '../support/fixtures.js';
import { Machine } from '../support/machine.js';
import { Phone } from '../support/phone.js';
import { KEYPAD, run, succeeded, until } from '../support/processes.js';
import { audit, statusesIn, verify } from '../support/reports.js';
import { countRows } from './count-rows.js';
import { changeJson, filesIn, FOLDER_MARK, RELEASES } from './releases.js';

/** Unpacks a release's data folder and devices, and starts the present service on them. */
async function thaw(release) {
  const folder = scratch();
  const input = brotliDecompressSync(readFileSync(`${release}/installation.tar.br`));
  succeeded(await run('tar', ['--extract', '--preserve-permissions'], { cwd: folder, input }));
  const service = await ownService({}, `${folder}/data`);
  const tenant = service.tenantFor(service.file('admin-token'));
  const [laptop, desktop] = ['laptop', 'desktop'].map((name) => new Machine(`${folder}/${name}`, tenant));
  const phone = tidied(new Phone(`${folder}/phone`, tenant));
  for (const { home } of [laptop, desktop, phone]) {
    for (const file of filesIn(home).filter((name) => name.endsWith('.json')))
      writeFileSync(file, readFileSync(file, 'utf8').replaceAll(FOLDER_MARK, folder));
    changeJson(`${home}/device.json`, { server: service.url });
  }
  return { service, tenant, laptop, desktop, phone };
}

describe.each(RELEASES)('$name', ({ folder, deviceId, incidentId, reportId, files, verified, rows }) => {
  const frozen = (name) => readFileSync(`${folder}/${name}`);

  test.each(Object.keys(verified))('its %s verifies as it did then', async (bundle) => {
    const parameters = ['verify', bundle, '--key', 'key.txt', '--checkpoint', 'checkpoints.txt', '--json'];
    const outcome = await run(KEYPAD, parameters, { cwd: folder, env: { KEYPAD_HOME: scratch() } });
    expect(JSON.parse(succeeded(outcome))).toMatchObject(verified[bundle]);
  });

  test('its data folder opens whole, with its report, its incident and its devices', async () => {
    const { service, tenant, phone, ...devices } = await thaw(folder);
    const { api } = tenant;
    const now = await countRows(service);
    expect(Object.keys(rows).filter((table) => !(now[table] >= rows[table]))).toEqual([]);
    expect((await audit(tenant)).problems).toEqual([]);

    const exported = async (id, format) =>
      Buffer.from(await api.exportReport({ params: { reportId: id }, query: { format } }));
    for (const format of ['json', 'csv', 'pdf', 'bundle'])
      expect((await exported(reportId, format)).toString('latin1'), format).toBe(
        frozen(`report.${format}`).toString('latin1'),
      );
    const stored = JSON.parse(frozen('report.json'));
    expect(await api.getReportSummary({ params: { reportId } })).toMatchObject({ summary: stored.summary });
    expect((await api.listExposedFiles({ params: { reportId }, query: {} })).items).toMatchObject(
      stored.files,
    );

    await api.updateIncident({ params: { incidentId }, body: {} });
    const renewed = await until('the incident has a new report', async () => {
      const { report } = await api.getIncident({ params: { incidentId } });
      return report.reportId !== reportId && report.state !== 'pending' && report.reportId;
    });
    // Later rules may list more, but never less. The upgrade itself is no gap.
    const report = JSON.parse(await exported(renewed, 'json'));
    expect(statusesIn(report)).toMatchObject(statusesIn({ files: stored.files.filter(({ path }) => path) }));
    expect(report.summary.hasGap).toBe(false);
    const trust = {
      key: String(frozen('key.txt')).split('\n')[0],
      checkpoints: String(frozen('checkpoints.txt')),
    };
    expect((await verify(await exported(renewed, 'bundle'), trust)).anchors).toMatchObject(
      verified['report.bundle'].anchors,
    );

    const { laptop } = devices;
    await phone.switchOn();
    changeJson(`${laptop.home}/pairing.json`, { address: phone.address });
    expect((await laptop.attempt(['cat', laptop.volume, '/notes.txt'])).stderr).toContain('revoked');
    await api.restoreDevice({ params: { deviceId } });
    for (const [name, volumes] of Object.entries(files)) {
      const device = devices[name];
      for (const [volume, contents] of Object.entries(volumes)) {
        await device.keypad('get', volume, '/', `${volume}-copy`);
        for (const [path, text] of Object.entries(contents))
          expect(readFileSync(`${device.folder}/${volume}-copy${path}`, 'utf8')).toBe(text);
      }
      expect((await device.json('status')).forks).toEqual([]);
    }
    await laptop.put('/clients/new.txt', 'new');
    const count = Object.keys(files.laptop.volume).length + 1;
    expect(await laptop.json('pin', laptop.volume, '/')).toMatchObject({ files: count, hoarded: count });
  });
});
