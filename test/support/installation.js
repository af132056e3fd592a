import { randomBytes } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { onTestFinished } from 'vitest';
import { ownService, scratch, service } from './fixtures.js';
import { freePort } from './processes.js';
import { apiFor } from './service.js';

/** A service with a database of its own on the shared server, which it can be stopped, copied and restored in. */
export async function newInstallation(settings = {}, files = {}) {
  const name = `test_${randomBytes(6).toString('hex')}`;
  const copy = (from, to) => service.sql(`CREATE DATABASE ${to} TEMPLATE ${from}`);
  await copy('template0', name);
  onTestFinished(async () => {
    for (const database of [name, `${name}_backup`])
      await service.sql(`DROP DATABASE IF EXISTS ${database} WITH (FORCE)`);
  });
  const env = {
    DATABASE_URL: service.databaseUrl(name),
    KEYPAD_PORT: String(await freePort()),
    KEYPAD_CHECKPOINT_SECONDS: '1',
    ...settings,
  };
  const dataDir = scratch();
  for (const [file, contents] of Object.entries(files)) writeFileSync(`${dataDir}/${file}`, contents);
  const inDatabase = (database) => ({ dataDir, sql: (text, values) => service.sql(text, values, database) });
  const installation = {
    ...inDatabase(name),
    env: { ...env, KEYPAD_DATA_DIR: dataDir },
    backup: inDatabase(`${name}_backup`),
    async start(more = {}) {
      const running = (installation.running = await ownService({ ...env, ...more }, dataDir));
      if (env.KEYPAD_ROLE === 'names') return installation;
      installation.tenant = running.tenantFor(running.file('admin-token'));
      installation.operator = apiFor(running.url, running.file('operator-token'));
      return installation;
    },
    addReplica: (more = {}) => ownService({ ...env, KEYPAD_PORT: '0', ...more }, dataDir),
    async backUp() {
      await installation.running.stop();
      await service.sql(`DROP DATABASE IF EXISTS ${name}_backup WITH (FORCE)`);
      await copy(name, `${name}_backup`);
    },
    async restore() {
      await installation.running.stop();
      await service.sql(`DROP DATABASE ${name} WITH (FORCE)`);
      await copy(`${name}_backup`, name);
    },
  };
  return installation.start();
}
