import { randomBytes, randomUUID } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { needs, newRawSetup, scratch } from '../support/fixtures.js';
import { gist, lose } from '../support/losses.js';
import { run } from '../support/processes.js';
import { finishedReport, verify } from '../support/reports.js';
import { bornOffline, handIn, termsOf } from '../support/seals.js';
import { python } from '../verifier/both-verifiers.js';

/** Gives a function that exports one report on the loss. */
async function exportsOf({ tenant, device }, { lostAt }) {
  const params = { reportId: await finishedReport(tenant, device.deviceId, lostAt) };
  return async (format) => Buffer.from(await tenant.api.exportReport({ params, query: { format } }));
}

function saved(contents) {
  const file = `${scratch()}/export`;
  writeFileSync(file, contents);
  return file;
}

const textOf = async (pdf) => (await run('pdftotext', ['-raw', saved(pdf), '-'])).stdout.replace(/\s+/g, ' ');

const mount = ({ device, channel }) =>
  device.open(channel.volumeId, {}, undefined, undefined, { writesOffline: true, lockId: 'lock' });

test('a mount that fell silent is a caveat, which an administrator can settle', async () => {
  const setup = await newRawSetup();
  await mount(setup);
  const loss = await lose(setup.tenant, setup.device);
  expect(gist(await loss.report())).toBe('inconclusive 0/3 writing-offline');
  const settled = { attested: [], alsoAttested: [{ code: 'writing-offline' }] };
  expect(await loss.answer('writing-offline')).toMatchObject(settled);
  expect(await loss.latest()).toMatchObject({ verdict: { kind: 'clear' }, ...settled });
  await loss.answer('writing-offline', undefined, true);
  expect(gist(await loss.latest())).toBe('inconclusive 0/3 writing-offline');
});

test('a remount speaks for a killed mount, and its sleep is a limit in every format', async (context) => {
  needs(context, 'pdftotext');
  const setup = await newRawSetup();
  await mount(setup);
  const remount = await mount(setup);
  await remount.api.confirmErasure({ body: { leases: [], writer: { state: 'sleep', afterLease: 1 } } });
  const exported = await exportsOf(setup, await lose(setup.tenant, setup.device));
  const report = JSON.parse(await exported('json'));
  expect(gist(report)).toBe('clear 0/3');
  const [{ text }] = report.limits;
  expect(await textOf(await exported('pdf'))).toContain(text);
  expect(String(await exported('csv'))).toContain(text);
  const bundle = String(await exported('bundle'));
  expect((await verify(bundle)).limits).toEqual([{ code: 'writing-offline', text }]);
  await expect(verify(bundle.replace(/"limits":\[.*?\]/, '"limits":[]'))).rejects.toThrow('"limits"');
});

test('a journey is described, and its spare keys fill neither the CSV nor the PDF', async (context) => {
  needs(context, 'pdftotext');
  const setup = await newRawSetup();
  const { channel, a } = setup;
  const talk = randomBytes(24).toString('hex');
  await channel.name(talk, 'talk', { type: 'directory' });
  const journey = { journeyId: randomUUID(), nodeIds: [talk], lengthMs: 3_600_000 };
  await channel.release({ auditIds: [a], journey });
  await channel.release({ fresh: 1000, journey });
  const exported = await exportsOf(setup, await lose(setup.tenant, setup.device));
  const report = JSON.parse(await exported('json'));
  expect([gist(report), report.files.length]).toEqual(['exposed 1/3 spare-keys', 1001]);

  const told = /raw device took \/talk on a journey, from .* until .* 1 file, and held 1,000 spare keys/;
  const [csv, pdf] = [String(await exported('csv')), await textOf(await exported('pdf'))];
  expect(csv).toMatch(told);
  expect(csv.match(/in-memory/g)).toHaveLength(1);
  expect(pdf).toMatch(told);
  expect(pdf).toContain('End of the list of 1 file. The JSON export also lists 1,000 spare keys');
});

test('a file with several keys is listed once, and both verifiers agree', async (context) => {
  needs(context, 'python3 -m cryptography');
  const setup = await newRawSetup();
  const { tenant, device, channel, a } = setup;
  const later = bornOffline(channel, (await termsOf(channel)).sealingKey);
  await handIn(channel, [later]);
  await channel.name(later.auditId, 'a');
  const exported = await exportsOf(setup, await lose(tenant, device, { meanwhile: () => channel.read(a) }));
  expect(JSON.parse(await exported('json')).files).toMatchObject([
    { path: '/a', status: 'accessed', otherKeys: [{ auditId: later.auditId, status: 'in-memory' }] },
  ]);
  const bundle = await exported('bundle');
  const verdict = { kind: 'exposed', exposedFiles: 1, totalFiles: 3, caveats: [] };
  expect((await verify(bundle)).conclusion).toEqual(verdict);
  expect(JSON.parse((await python('check-bundle.py', [saved(bundle)])).stdout)).toEqual(verdict);
});
