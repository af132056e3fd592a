import { existsSync, mkdirSync, readFileSync, rmSync, statSync } from 'node:fs';
import path from 'node:path';
import {
  backUp,
  checkFolders,
  CONFIG_FILE,
  isBeingCommitted,
  type BackupOrder,
  type BackupResult,
} from '@keypad/volume';
import { AgentError } from '../errors.js';
import { numberOfDevice } from '../system/file-systems.js';
import { canonical, isWithin } from '../system/paths.js';
import { system } from '../system/system.js';
import { LocalWriters } from './local-writers.js';
import { finishInterruptedBackup, lockAlone } from './opened-backup.js';

const MOUNTS = '/proc/self/mountinfo';

/** The ID of the volume in whose mount a path lies, if it does. */
function volumeMountedAt(target: string): string | undefined {
  if (!existsSync(MOUNTS)) return undefined;
  if (!existsSync(target)) return volumeMountedAt(path.dirname(target));
  const device = numberOfDevice(statSync(target, { bigint: true }).dev);
  const lines = readFileSync(MOUNTS, 'utf8').split('\n');
  return / - fuse\.keypad keypad:(\S+)/.exec(lines.find((line) => line.split(' ')[2] === device) ?? '')?.[1];
}

/** Copies a volume, mounted or not. It needs neither the passphrase nor the service, nor an enrolled device. */
export async function backUpVolume(
  volume: string,
  target: string,
  options: Pick<BackupOrder, 'force' | 'onProgress'> = {},
): Promise<BackupResult & { volumeId: string; destination: string }> {
  const [source, destination] = [canonical(volume), canonical(target)];
  const refuse = (cause: string, hint = 'Choose a folder on another disk.') =>
    new AgentError('bad-path', cause, hint);
  if (!existsSync(path.join(source, CONFIG_FILE)) && volumeMountedAt(source))
    throw refuse(
      `${source} is in a mount, and is not a volume`,
      "Give the volume's own folder, which keypad status shows.",
    );
  if (isWithin(destination, source) || isWithin(source, destination))
    throw refuse('The volume and the destination must not lie inside each other');
  const volumeId = checkFolders(source, destination);
  if (volumeMountedAt(destination) === volumeId)
    throw refuse(`${destination} lies in a mount of this volume`);
  await finishInterruptedBackup(source);

  const isNew = !existsSync(destination);
  if (isNew) mkdirSync(destination, 0o700);
  const storage = (folder: string) => ({ folder, disk: system.storageOf(folder).disk });
  const lock = await lockAlone(destination);
  try {
    using writers = new LocalWriters(source);
    const result = await backUp({
      ...options,
      source: storage(source),
      destination: storage(destination),
      writers,
    });
    return { volumeId, destination, ...result };
  } catch (error) {
    const holdsBackup = isBeingCommitted(destination) || existsSync(path.join(destination, CONFIG_FILE));
    if (isNew && !holdsBackup) rmSync(destination, { recursive: true, force: true });
    throw error;
  } finally {
    lock[Symbol.dispose]();
  }
}
