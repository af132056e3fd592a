// What `keypad-server` does other than serve.
import { existsSync, readFileSync } from 'node:fs';
import path from 'node:path';
import { asOwner } from '../database/connect.js';
import { migrate } from '../database/migrate.js';
import { ROOT_KEY, RootKeys } from '../secrets/root-key.js';
import { DataDir } from '../startup/data-dir.js';
import { startDatabase, type OnStop } from '../startup/embedded.js';
import { readQuorum, type Settings } from '../startup/settings.js';
import { StartupError } from '../startup/startup-error.js';
import { backUp, restore, runningDatabase } from './backup.js';
import { joinRootKey, splitRootKey } from './root-key-shares.js';
import { rotateCheckpointKey, rotateRootKey } from './rotation.js';

interface OperatorCommand {
  takes?: string;
  does: string;
  run(settings: Settings, parameters: string[], onStop: OnStop): Promise<string> | string;
}

/** The embedded database is started for the length of the command, unless a service is running it. */
async function existingDatabase(settings: Settings, onStop: OnStop): Promise<string> {
  if (settings.databaseUrl) return settings.databaseUrl;
  if (!existsSync(`${settings.dataDir}/postgres/data`))
    throw new StartupError(
      `${settings.dataDir} holds no database`,
      'Set KEYPAD_DATA_DIR or DATABASE_URL as the service has them.',
    );
  return runningDatabase(new DataDir(settings.dataDir)) ?? startDatabase(settings, onStop);
}

function backupFolder({ databaseUrl }: Settings, [folder]: string[]): string {
  if (databaseUrl)
    throw new StartupError(
      'This is for the embedded database, and DATABASE_URL is set',
      "Use your server's own backups. After a restore, run: keypad-server declare-restore",
    );
  if (!folder) throw new StartupError('No folder is given', 'See: keypad-server --help');
  return path.resolve(folder);
}

function readShare(file: string): [string, string] {
  if (existsSync(file)) return [file, readFileSync(file, 'latin1')];
  throw new StartupError(`There is no file ${file}`, 'Give a file for each share.');
}

export const COMMANDS: Record<string, OperatorCommand> = {
  migrate: {
    does: 'bring the database up to this release and its root key, beside running replicas',
    run: async (settings, _, onStop) =>
      `The database is up to date. Secrets wrapped anew: ${await migrate(settings.databaseUrl ?? (await existingDatabase(settings, onStop)), settings)}`,
  },
  backup: {
    takes: 'FOLDER',
    does: 'copy the embedded database, running or not',
    async run(settings, parameters, onStop) {
      const folder = backupFolder(settings, parameters);
      const url = await existingDatabase(settings, onStop);
      await backUp(new DataDir(settings.dataDir), url, folder);
      return `Wrote ${folder}. It opens only with the root key, which it does not hold: keep that apart.`;
    },
  },
  restore: {
    takes: 'FOLDER',
    does: 'put a backup in place of the embedded database',
    run(settings, parameters) {
      const folder = backupFolder(settings, parameters);
      RootKeys.read(settings);
      const aside = restore(new DataDir(settings.dataDir), folder);
      return `Restored.${aside ? ` The former database is in ${aside}.` : ''} The next start suspends every device, and replays the revocations that the data folder has recorded. Then run: keypad admin readmit --after-gap`;
    },
  },
  'declare-restore': {
    does: 'say that the database comes from a backup, before any replica starts on it',
    async run(settings, _, onStop) {
      await asOwner(await existingDatabase(settings, onStop), (owner) =>
        owner.query('UPDATE service_state SET is_restore_declared = true'),
      );
      return `The first replica will log a gap${settings.role === 'names' ? '' : ', and suspend every device'}.`;
    },
  },
  'rotate-root-key': {
    does: "replace the data folder's root key, while the service is stopped",
    run: async (settings, _, onStop) =>
      `Rotated. Back up the new root key. Earlier backups need the old one, which is now ${await rotateRootKey(await existingDatabase(settings, onStop), settings)}`,
  },
  'rotate-checkpoint-key': {
    does: 'replace the key that signs checkpoints, bundles and certificates',
    async run(settings, _, onStop) {
      const { key, inMs } = await rotateCheckpointKey(await existingDatabase(settings, onStop), settings);
      return `In ${inMs / 1000} s the service signs with ${key}`;
    },
  },
  'split-root-key': {
    takes: 'K/N',
    does: 'print N shares of the root key, of which any K give it back',
    async run(settings, [given = '']) {
      const quorum = readQuorum(given);
      if (!quorum)
        throw new StartupError(
          `"${given}" does not say how many shares are needed, and of how many`,
          'Give it like 3/5.',
        );
      return (await splitRootKey(RootKeys.read(settings).keys[0], quorum.needed, quorum.count)).join('\n');
    },
  },
  'join-root-key': {
    takes: 'FILE...',
    does: 'put the root key back in the data folder, from files with enough shares',
    async run(settings, files) {
      using rootKey = await joinRootKey(new Map(files.map(readShare)));
      const dataDir = new DataDir(settings.dataDir);
      if (dataDir.read(ROOT_KEY)?.equals(rootKey.bytes) === false)
        throw new StartupError(
          `${dataDir.pathOf(ROOT_KEY)} holds another key`,
          'Move it away first, and keep it.',
        );
      dataDir.write(ROOT_KEY, rootKey.bytes);
      return `Wrote ${dataDir.pathOf(ROOT_KEY)}`;
    },
  },
};

export const USAGE = `Usage: keypad-server [--demo] [--restored]
       keypad-server COMMAND

With no command it runs the service. --demo adds a sample tenant, and --restored is for the first start from a backup.
Settings such as KEYPAD_PORT, KEYPAD_DATA_DIR and DATABASE_URL come from the environment.

${Object.entries(COMMANDS)
  .map(([name, { takes = '', does }]) => `  ${`${name} ${takes}`.padEnd(24)}${does}`)
  .join('\n')}`;
