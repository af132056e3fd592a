// Backups of the embedded database, which comes with no pg_dump or pg_basebackup.
import { copyFileSync, existsSync, mkdirSync, readdirSync, renameSync, rmSync } from 'node:fs';
import path from 'node:path';
import { asOwner } from '../database/connect.js';
import { embeddedUrl } from '../database/embedded/embedded-postgres.js';
import { isLocked } from '../database/embedded/folder-lock.js';
import { DataDir, sync } from '../startup/data-dir.js';
import { StartupError } from '../startup/startup-error.js';

/** In the data folder, until a start has logged the gap. */
export const RESTORED = 'restored';
/** Written last, so a backup that was cut short is never taken for one. */
const MANIFEST = 'keypad-backup.json';
const DATA = 'postgres/data';
const PASSWORD = 'database-password';

/** The server removes files as it runs, and replaying its log makes up for that. */
function copyTree(from: string, to: string, leftOut: string[] = []): void {
  mkdirSync(to, { recursive: true, mode: 0o700 });
  for (const entry of readdirSync(from, { withFileTypes: true }).filter(
    ({ name }) => !leftOut.includes(name),
  )) {
    const [source, target] = [path.join(from, entry.name), path.join(to, entry.name)];
    try {
      if (entry.isDirectory()) copyTree(source, target);
      else copyFileSync(source, target);
      sync(target);
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'ENOENT' || existsSync(source)) throw error;
    }
  }
  sync(to);
}

/** The address of the embedded database, if it is running. */
export function runningDatabase(dataDir: DataDir): string | undefined {
  if (!isLocked(dataDir.pathOf('postgres'))) return undefined;
  const [, , , port] = dataDir.read(`${DATA}/postmaster.pid`)?.toString().split('\n') ?? [];
  return embeddedUrl(dataDir.read(PASSWORD)?.toString().trim() ?? '', Number(port));
}

/** It holds neither the root key nor the custodians' disks. The service need not stop. */
export async function backUp(dataDir: DataDir, url: string, folder: string): Promise<void> {
  if (existsSync(folder) && readdirSync(folder).length > 0)
    throw new StartupError(`${folder} is not empty`, 'Give a new folder.');
  if (!path.relative(dataDir.pathOf('postgres'), folder).startsWith('..'))
    throw new StartupError(`${folder} lies in the database`, 'Give a folder on another disk.');
  const backup = new DataDir(folder);
  await asOwner(url, async (owner) => {
    // It keeps the server from recycling the log that the copy needs.
    await owner.query(
      `SELECT pg_create_physical_replication_slot('backup_' || pg_backend_pid(), true, true), pg_backup_start('keypad', true)`,
    );
    copyTree(dataDir.pathOf(DATA), backup.pathOf(DATA), [
      'pg_wal',
      'pg_replslot',
      'postmaster.pid',
      'postmaster.opts',
    ]);
    const { rows } = await owner.query<{ labelfile: string }>('SELECT labelfile FROM pg_backup_stop(false)');
    copyTree(dataDir.pathOf(`${DATA}/pg_wal`), backup.pathOf(`${DATA}/pg_wal`));
    mkdirSync(backup.pathOf(`${DATA}/pg_replslot`), { mode: 0o700 });
    backup.write(`${DATA}/backup_label`, rows[0]?.labelfile ?? '');
  });
  for (const made of [DATA, 'postgres']) sync(backup.pathOf(made));
  backup.write(PASSWORD, dataDir.read(PASSWORD) ?? '');
  backup.write(MANIFEST, `${JSON.stringify({ format: 'keypad-backup', version: 1, madeAt: new Date() })}\n`);
}

/**
 * Returns where the database that it replaced now is, if there was one. Nothing is deleted. The rest of the data
 * folder must stay as it is: its record of revocations holds those that the backup lacks.
 */
export function restore(dataDir: DataDir, folder: string): string | undefined {
  if (!existsSync(path.join(folder, MANIFEST)))
    throw new StartupError(
      `${folder} is not a whole backup: it has no ${MANIFEST}`,
      'Give a folder that keypad-server backup finished.',
    );
  if (runningDatabase(dataDir))
    throw new StartupError(`A service is using ${dataDir.root}`, 'Stop it first.');
  const [backup, draft] = [new DataDir(folder), dataDir.pathOf('restoring')];
  rmSync(draft, { recursive: true, force: true });
  copyTree(backup.pathOf('postgres'), draft);
  dataDir.write(RESTORED, '');
  const aside = existsSync(dataDir.pathOf('postgres'))
    ? new DataDir(dataDir.pathOf(`replaced-${Date.now()}`))
    : undefined;
  aside?.write(PASSWORD, dataDir.read(PASSWORD) ?? '');
  if (aside) renameSync(dataDir.pathOf('postgres'), aside.pathOf('postgres'));
  dataDir.write(PASSWORD, backup.read(PASSWORD) ?? '');
  renameSync(draft, dataDir.pathOf('postgres'));
  sync(dataDir.root);
  return aside?.root;
}
