// Freezes the current schema with a lifelike installation in it: node test/frozen/freeze-database.js database-2
// Run it once for each release that adds a migration. Every key and password in its output is for tests only.
import { cpSync, existsSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { fileURLToPath } from 'node:url';
import { gzipSync } from 'node:zlib';
import { URI } from 'otpauth';
import { Machine } from '../support/machine.js';
import { newClass, shred } from '../support/orders.js';
import { Phone } from '../support/phone.js';
import { Postgres, POSTGRES_BIN } from '../support/postgres.js';
import { inDays, moment, run, succeeded } from '../support/processes.js';
import { finishedReport } from '../support/reports.js';
import { Service } from '../support/service.js';
import { PASSWORD, Visitor } from '../support/visitor.js';
import { countRows } from './count-rows.js';

const FILES = { '/notes.txt': 'plain', '/clients/Zoë.txt': 'in a class', '/dated.txt': 'with a date' };
const KEPT = ['root-key', 'admin-token', 'operator-token', 'checkpoints', 'database-tick', 'custodians'];

async function populate(tenant, laptop, phone) {
  const { api } = tenant;
  await api.setPolicy({ body: { prefetch: 'off' } });
  await api.setLabels({ body: { labels: [{ name: 'clients', patterns: ['/clients'] }] } });
  await laptop.setUpQuickly();
  const { volumeId, deviceId } = laptop;
  for (const [path, contents] of Object.entries({ ...FILES, '/shredded.txt': 'gone' }))
    await laptop.put(path, contents);
  await phone.enrollQuickly('phone');
  await phone.switchOn();
  await phone.pairWith(laptop);
  await phone.cleanUp();
  await newClass(api, 'Acme', { volumeId, path: '/clients' });
  await api.placeOrder({
    body: { target: { kind: 'expiry', volumeId, path: '/dated.txt', day: inDays(10_900) }, graceMs: 0 },
  });
  await shred(api, { kind: 'files', volumeId, path: '/shredded.txt' });
  await api.placeHold({ body: { volumeId, reason: 'case' } });

  const admin = await Visitor.as('admin', tenant);
  const { uri } = await admin.api.beginSecondFactor({ body: { password: PASSWORD } });
  await admin.api.confirmSecondFactor({ body: { code: URI.parse(uri).generate() } });

  const lostAt = await moment();
  await laptop.keypad('cat', laptop.volume, '/clients/Zoë.txt');
  await api.revokeDevice({ params: { deviceId }, body: { lostAt, keep: [phone.deviceId] } });
  await laptop.attempt(['cat', laptop.volume, '/notes.txt']);
  const params = { reportId: await finishedReport(tenant, deviceId, lostAt) };
  const exported = async (format) =>
    Buffer.from(await api.exportReport({ params, query: { format } })).toString();
  await exported('pdf');
  return {
    ...params,
    deviceId,
    lostAt,
    files: FILES,
    account: { email: admin.email, uri },
    report: JSON.parse(await exported('json')),
    bundle: await exported('bundle'),
    key: (await api.getLogProof()).key,
    checkpoints: Buffer.from(await api.exportCheckpoints({ query: { deviceId } })).toString(),
  };
}

const target = fileURLToPath(new URL(process.argv[2] ?? '.', import.meta.url));
if (existsSync(target)) throw new Error(`${target} exists. Give a new name, such as database-2.`);
const folder = mkdtempSync(`${tmpdir()}/keypad-freeze-`);
const postgres = await new Postgres().create();
await postgres.sql('ALTER ROLE keypad CREATEROLE');
const url = `postgres://keypad:secret@127.0.0.1:${postgres.port}/keypad`;
const service = await Service.start(`${folder}/data`, { DATABASE_URL: url, KEYPAD_CUSTODIANS: '2/3' });
try {
  const tenant = service.tenantFor(service.file('admin-token'));
  const laptop = new Machine(`${folder}/laptop`, tenant);
  const expected = await populate(tenant, laptop, new Phone(`${folder}/phone`, tenant));
  await service.stop();
  const flags = [
    '--inserts',
    '--no-owner',
    '--no-privileges',
    '-h',
    postgres.host,
    '-p',
    postgres.port,
    '-U',
    'postgres',
    'keypad',
  ];
  const dump = succeeded(await run(`${POSTGRES_BIN}/pg_dump`, flags));
  mkdirSync(target);
  // Without psql's own commands, any client can load it.
  writeFileSync(`${target}/database.sql.gz`, gzipSync(dump.replace(/^\\(un)?restrict .*$/gm, '')));
  for (const name of KEPT)
    cpSync(`${folder}/data/${name}`, `${target}/data/${name}`, {
      recursive: true,
      filter: (file) => !file.endsWith('/pid'),
    });
  cpSync(laptop.volume, `${target}/laptop/volume`, { recursive: true });
  // The companion is not frozen, so the laptop must not look for it.
  cpSync(laptop.home, `${target}/laptop/home`, {
    recursive: true,
    filter: (file) => !file.endsWith('/pairing.json'),
  });
  writeFileSync(
    `${target}/expected.json.gz`,
    gzipSync(JSON.stringify({ ...expected, rows: await countRows(postgres) })),
  );
} finally {
  await service.stop();
  await postgres.cleanUp();
  rmSync(folder, { recursive: true });
}
