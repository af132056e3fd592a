// Freezes what a release stores and offers, using only that release's programs: node test/frozen/freeze-release.js BUILT_CHECKOUT
// Every key and password in its output is for tests only.
import {
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  realpathSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { brotliCompressSync, constants } from 'node:zlib';
import { Machine } from '../support/machine.js';
import { Phone } from '../support/phone.js';
import { freePort, moment, ROOT, run, shell, succeeded, until } from '../support/processes.js';
import { Service } from '../support/service.js';
import { countRows } from './count-rows.js';
import { describeInterface, LISTS } from './describe-interface.js';
import { changeJson, filesIn, FOLDER_MARK, FROZEN, programIn } from './releases.js';

/** By device and volume. */
const FILES = {
  laptop: {
    volume: {
      '/notes.txt': 'never read',
      '/earlier.txt': 'read in the first loss',
      '/clients/Zoë.txt': 'read by the thief',
    },
    'second-volume': { '/plans.txt': 'in a second volume' },
  },
  desktop: { volume: { '/desk.txt': 'never lost' } },
};

if (!process.argv[2]) throw new Error('Give the folder of a built checkout of the release.');
const checkout = realpathSync(process.argv[2]);
if (await shell('git status --porcelain', checkout))
  throw new Error(`${checkout} has changes that are not committed.`);
const commit = (await shell('git rev-parse HEAD', checkout)).trim();
const target = `${FROZEN}release-${JSON.parse(readFileSync(`${checkout}/package.json`, 'utf8')).version}`;
if (existsSync(target)) throw new Error(`${target} exists. A release is frozen only once.`);

const work = realpathSync(mkdtempSync(`${tmpdir()}/keypad-freeze-`));
const [live, output] = [`${work}/live`, `${work}/output`];
const settings = { KEYPAD_PORT: String(await freePort()) };
const start = (...flags) =>
  Service.start(`${live}/data`, settings, [...programIn(checkout, 'keypad-server'), ...flags]);

let service = await start();
const { createClient, withBearer } = await import(`${checkout}/libs/protocol/dist/index.js`);
const { httpTransport } = await import(`${checkout}/libs/protocol/dist/node/index.js`);
const token = service.file('admin-token');
const api = createClient(withBearer(token, httpTransport(service.url)));
const [laptop, desktop, phone] = Object.entries({ laptop: Machine, desktop: Machine, phone: Phone }).map(
  ([name, Kind]) =>
    Object.assign(new Kind(`${live}/${name}`, { service, token, api }), {
      name,
      command: programIn(checkout, 'keypad'),
    }),
);

async function populate() {
  await api.setPolicy({ body: { prefetch: 'off' } });
  await api.setLabels({ body: { labels: [{ name: 'clients', patterns: ['/clients'] }] } });
  for (const device of [laptop, desktop, phone]) {
    await device.enroll(device.name);
    for (const [volume, files] of Object.entries(FILES[device.name] ?? {})) {
      await device.keypad('init', volume);
      for (const [path, input] of Object.entries(files))
        succeeded(await device.attempt(['put', volume, '-', path], { input }));
    }
  }
  await phone.switchOn();
  await phone.pairWith(laptop);
  // A pairing lasts for months, and the tests must pass for years.
  const expiresAt = '2100-01-01T00:00:00.000Z';
  await service.sql('UPDATE pairings SET expires_at = $1', [expiresAt]);
  changeJson(`${laptop.home}/pairing.json`, { expiresAt });
  await laptop.keypad('pin', laptop.volume, '/');
}

/** A thief reads one file, and is refused another after the revocation. */
async function lose(path) {
  const lostAt = await moment();
  await laptop.keypad('cat', laptop.volume, path);
  await api.revokeDevice({ params: { deviceId: laptop.deviceId }, body: { lostAt } });
  await laptop.attempt(['cat', laptop.volume, '/notes.txt']);
  const [{ incidentId }] = (await api.listIncidents({ query: { state: 'open' } })).items;
  return { incidentId, lostAt };
}

async function finalReport(incidentId, changes = {}) {
  await api.updateIncident({ params: { incidentId }, body: changes });
  return until('the report is final', async () => {
    const { report } = await api.getIncident({ params: { incidentId } });
    return report.final && report.reportId;
  });
}

const exportReport = async (reportId, format, name) =>
  writeFileSync(
    `${output}/${name}.${format}`,
    await api.exportReport({ params: { reportId }, query: { format } }),
  );

/** PostgreSQL's folder is some 45 MB, but it is mostly empty space and three copies of the same catalogs, so it packs well. */
async function archive(lastSegment) {
  const copy = `${work}/copy`;
  await shell(`cp -a live copy`, work);
  const cluster = `${copy}/data/postgres/data`;
  // This only records the last command line, with the path of the server.
  rmSync(`${cluster}/postmaster.opts`);
  for (const file of [laptop, desktop, phone].flatMap(({ name }) => filesIn(`${copy}/${name}/home`)))
    if (file.endsWith('.json')) writeFileSync(file, readFileSync(file, 'utf8').replaceAll(live, FOLDER_MARK));
  // After a clean stop, only the segment with the last checkpoint is read. The others wait to be reused.
  for (const segment of readdirSync(`${cluster}/pg_wal`))
    if (/^[0-9A-F]{24}$/.test(segment) && segment !== lastSegment) rmSync(`${cluster}/pg_wal/${segment}`);
  refuseLocalPaths(copy);
  const tar = await run(
    'tar',
    ['--create', '--sort=name', '--owner=0', '--group=0', '--numeric-owner', '.'],
    { cwd: copy },
  );
  succeeded(tar);
  const params = { [constants.BROTLI_PARAM_QUALITY]: 10, [constants.BROTLI_PARAM_LGWIN]: 24 };
  writeFileSync(`${output}/installation.tar.br`, brotliCompressSync(tar.bytes, { params }));
}

function refuseLocalPaths(folder) {
  for (const file of filesIn(folder)) {
    const contents = readFileSync(file);
    const found = [work, checkout, ROOT].find((path) => contents.includes(path));
    if (found) throw new Error(`${file} holds ${found}, and a fixture must hold no path of this machine.`);
  }
}

try {
  mkdirSync(output);
  await populate();
  const earlier = await lose('/earlier.txt');
  await finalReport(earlier.incidentId);
  await api.endIncident({ params: { incidentId: earlier.incidentId }, body: { outcome: 'recovered' } });
  await laptop.keypad(
    'admin',
    'logs',
    'checkpoints',
    '--device',
    laptop.deviceId,
    '--out',
    `${output}/checkpoints.txt`,
  );
  writeFileSync(`${output}/key.txt`, await laptop.keypad('admin', 'logs', 'key'));

  const { incidentId, lostAt } = await lose('/clients/Zoë.txt');
  const reportId = await finalReport(incidentId, {
    safeCompanions: [phone.deviceId],
    assessment: { nature: 'Left on a train' },
  });
  for (const format of ['json', 'csv', 'pdf', 'bundle']) await exportReport(reportId, format, 'report');
  await phone.kill();
  // The desktop gets to know a checkpoint of its log, to hold the next release to.
  await api.exportCheckpoints({ query: { deviceId: desktop.deviceId } });
  await desktop.keypad('cat', desktop.volume, '/desk.txt');

  const rows = await countRows(service);
  // A new segment of the write-ahead log is all zeros but for its few records, and so takes no room in the archive.
  const [{ lastSegment }] = await service.sql(
    `SELECT pg_switch_wal(); SELECT pg_walfile_name(pg_current_wal_insert_lsn()) AS "lastSegment"`,
  );
  await service.stop();
  await archive(lastSegment);

  // A restore would suspend the archived devices, so this second bundle, whose logs have gaps, comes last.
  service = await start('--restored');
  await exportReport(await finalReport(incidentId), 'bundle', 'after-restore');
  const verified = {};
  for (const bundle of ['report.bundle', 'after-restore.bundle'])
    verified[bundle] = await laptop.json(
      'verify',
      `${output}/${bundle}`,
      '--key',
      `${output}/key.txt`,
      '--checkpoint',
      `${output}/checkpoints.txt`,
    );

  const expected = {
    commit,
    deviceId: laptop.deviceId,
    incidentId,
    reportId,
    lostAt,
    files: FILES,
    verified,
    rows,
  };
  writeFileSync(`${output}/expected.json`, `${JSON.stringify(expected, null, 2)}\n`);
  for (const list of Object.keys(LISTS)) {
    const lines = Object.entries(await describeInterface(checkout, list)).map((item) =>
      item.map((part) => JSON.stringify(part)).join(': '),
    );
    writeFileSync(`${output}/${list}.json`, `{\n${lines.join(',\n')}\n}\n`);
  }
  refuseLocalPaths(output);
  cpSync(output, target, { recursive: true });
} finally {
  await phone.cleanUp();
  await service.stop();
  rmSync(work, { recursive: true });
}
