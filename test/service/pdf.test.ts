import { writeFileSync } from 'node:fs';
import { ASSESSMENT_FIELDS, deadlinesFrom } from '@keypad/protocol';
import { beforeEach, expect, test } from 'vitest';
import { codeOf, needs, newRawSetup, scratch } from '../support/fixtures.js';
import { moment, run, until } from '../support/processes.js';
import { finishedReport } from '../support/reports.js';

beforeEach((context) => needs(context, 'pdftotext'));

const pdfOf = async ({ api }, reportId: string) =>
  Buffer.from(await api.exportReport({ params: { reportId }, query: { format: 'pdf' } }));

/** The text of each page, with single spaces. `-raw` keeps the order of drawing, so a cell stays together. */
async function pagesOf(pdf: Buffer, mode = '-raw'): Promise<string[]> {
  const file = `${scratch()}/report.pdf`;
  writeFileSync(file, pdf);
  const { stdout, stderr } = await run('pdftotext', [mode, file, '-']);
  expect(stderr).toBe('');
  return stdout
    .split('\f')
    .slice(0, -1)
    .map((page) => page.replace(/\s+/g, ' '));
}

const utc = (time: string) => `${time.slice(0, 19).replace('T', ' ')} UTC`;

async function reportOnIncident({ tenant, params }, changes) {
  const { api } = tenant;
  const { incidentId } = await api.getDevice({ params });
  const incident = await api.updateIncident({ params: { incidentId }, body: changes });
  const { reportId } = incident.report;
  await until(
    'it is finished',
    async () => (await api.getReport({ params: { reportId } })).state === 'finished',
  );
  return { incident, reportId };
}

async function pdfExposing(names: string[]) {
  const { tenant, device, channel } = await newRawSetup();
  const files = await channel.files(...names);
  const lostAt = await moment();
  await channel.read(...files);
  const reportId = await finishedReport(tenant, device.deviceId, lostAt);
  return { pdf: await pdfOf(tenant, reportId), reportId, files };
}

test("a theft's PDF holds the verdict, the evidence, the entries and the deadlines, and never changes", async () => {
  const setup = await newRawSetup();
  const { tenant, channel, params, a, b } = setup;
  await tenant.api.setLabels({ body: { labels: [{ name: 'health records', patterns: ['a', 'c'] }] } });
  const lostAt = await moment();
  await channel.read(a);
  await tenant.api.revokeDevice({ params, body: {} });
  expect(await codeOf(channel.read(b))).toBe('revoked');
  const assessment = { nature: 'Stolen from a car.\n<b>Asleep</b> (locked) \\ at the time.' };
  const { incident, reportId } = await reportOnIncident(setup, { lostAt, assessment });

  const pdf = await pdfOf(tenant, reportId);
  const pages = await pagesOf(pdf);
  const { gdpr, hipaa } = deadlinesFrom(incident.awareAt);
  expect(pages[0]).toMatch(
    /^Exposure report\. Verdict: exposed 1 of 3 files was exposed This report is final\./,
  );
  expect(pages[0]).toContain(
    `72 hours GDPR Article 33(1) ${utc(gdpr)} 60 days HIPAA 45 CFR 164.404(b) ${utc(hipaa)}`,
  );
  const text = pages.join(' ');
  const questions = Object.values(ASSESSMENT_FIELDS).flatMap(({ fields }) => Object.values(fields));
  for (const expected of [
    `the time of loss, ${utc(lostAt)}`,
    'accessed Its key was released at or after the loss. 1',
    'from the device after the loss. 2',
    'health records 1 1',
    '127.0.0.1 The lost device 1 1',
    '/b 127.0.0.1 The lost device Device revoked 1',
    'Nature of the breach Stolen from a car. <b>Asleep</b> (locked) \\ at the time.',
    ...questions.slice(1).map((question) => `${question} No entry was made.`),
    'Malware that was on the device before the loss is not covered',
    `1 /a Audit ID ${a} Labelled health records accessed`,
  ])
    expect(text).toContain(expected);

  await reportOnIncident(setup, { assessment: { nature: 'Something else' } });
  expect((await pdfOf(tenant, reportId)).equals(pdf)).toBe(true);
});

test('a report on a device that was not reported lost says that it can grow, and has no deadlines', async () => {
  const { tenant, device } = await newRawSetup();
  const text = (await pagesOf(await pdfOf(tenant, await finishedReport(tenant, device.deviceId)))).join(' ');
  expect(text).toContain('inconclusive It is not proven that no file was exposed This report is not final.');
  expect(text).toContain('deadlines cannot be counted');
  expect(text).toContain('The device is not revoked, so whoever has it can still get keys.');
  expect(text).not.toContain('nobody could read it');
});

test('names in any script stay text, and what cannot be seen or drawn appears as its code point', async () => {
  const asWritten = [
    'Zoë Ωμέγα Отчёт',
    '患者記録クスセコ',
    '환자기록',
    'किताब',
    'ผู้ป่วย',
    'שלום',
    'تقرير',
    '=1+1 "(<i>)\\',
  ];
  const spelledOut = {
    'a\nb\tc': 'a⟨U+000A⟩b⟨U+0009⟩c',
    'photo\u202egpj.exe': 'photo⟨U+202E⟩gpj.exe',
    'zero\u200dwidth': 'zero⟨U+200D⟩width',
    'ሰ\u{13000}': '⟨U+1230⟩⟨U+13000⟩',
    '⟨U+0041⟩': '⟨U+27E8⟩U+0041⟩',
  };
  const { pdf } = await pdfExposing([...asWritten, ...Object.keys(spelledOut)]);
  const text = (await pagesOf(pdf, '-layout')).join(' ');
  for (const name of [...asWritten, ...Object.values(spelledOut)]) expect(text).toContain(name);
});

test('a long list has every file once, and every page has its number and the report ID', async () => {
  const { pdf, reportId, files } = await pdfExposing([
    ...Array.from({ length: 600 }, (_, index) => `file ${index}`),
    'W'.repeat(255),
  ]);
  const pages = await pagesOf(pdf, '-layout');
  for (const [index, page] of pages.entries())
    expect(page).toContain(`Page ${index + 1} of ${pages.length} Keypad exposure report ${reportId}`);
  const text = pages.join(' ');
  expect(text.match(/(?<=Audit ID )\w{48}/g)?.sort()).toEqual(files.toSorted());
  expect(text.match(/W{2,}/g)?.join('')).toHaveLength(255);
});

test('an entry that is longer than a page runs on without losing a line', async () => {
  const setup = await newRawSetup();
  await setup.tenant.api.revokeDevice({ params: setup.params, body: {} });
  const { noticedAt } = (await setup.tenant.api.listIncidents({ query: {} })).items[0];
  const steps = Array.from({ length: 200 }, (_, index) => `step-${index}`);
  const { reportId } = await reportOnIncident(setup, {
    lostAt: noticedAt,
    assessment: { measures: steps.join('\n') },
  });
  expect((await pagesOf(await pdfOf(setup.tenant, reportId))).join(' ').match(/step-\d+/g)).toEqual(steps);
});
