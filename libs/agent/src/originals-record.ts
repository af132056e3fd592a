import { closeSync, existsSync, fchownSync, readdirSync, statSync } from 'node:fs';
import path from 'node:path';
import { deviceClient, Patience } from '@keypad/keyring';
import type { ApiClient } from '@keypad/protocol';
import { z } from 'zod';
import { loadDevice } from './device.js';
import { AgentError } from './errors.js';
import type { Home } from './home.js';
import { tagOf } from './known-volumes.js';
import { system } from './system/system.js';

const FOLDER = 'originals';

/** An original that was removed without being overwritten. */
const Remnant = z.object({
  path: z.string(),
  /** With `unchecked`, the system would not say whether another process had it open. */
  reason: z.enum(['open', 'linked', 'unchecked', 'unwritable']),
  inode: z.string(),
  /** Tells it from a later file with the same inode number. */
  birthtime: z.string(),
  /** Set if the process that had it open could not be seen. Only root, or a restart, can then rule out that it still has. */
  openDuringBoot: z.string().optional(),
});
export type Remnant = z.infer<typeof Remnant>;

/** What this device remembers of a protected folder, from before the first copy until its free space is cleared. */
const OriginalsRecord = z.object({
  volumeId: z.uuid(),
  folder: z.string(),
  fileSystem: z.string(),
  remnants: z.array(Remnant),
});
export type OriginalsRecord = z.infer<typeof OriginalsRecord>;

/** This file exists while a folder is being protected, and names its volume. */
export const protectingFile = (folder: string): string => `protecting/${tagOf(folder)}`;

export const originalsFile = (volumeId: string): string => `${FOLDER}/${volumeId}.json`;

export const readOriginals = (home: Home, volumeId: string): OriginalsRecord | undefined =>
  home.readJson(originalsFile(volumeId), OriginalsRecord, 'Remove it, and tell an administrator.');

export function allOriginals(home: Home): OriginalsRecord[] {
  const folder = path.join(home.folder, FOLDER);
  return (existsSync(folder) ? readdirSync(folder) : [])
    .filter((name) => name.endsWith('.json'))
    .flatMap((name) => readOriginals(home, path.basename(name, '.json')) ?? []);
}

export async function logOriginals(
  home: Home,
  body: Parameters<ApiClient['logOriginals']>[0]['body'],
): Promise<void> {
  const device = loadDevice(home);
  const patience = new Patience();
  await patience
    .persist(() => patience.once((signal) => deviceClient(device).logOriginals({ body }, signal)))
    .finally(() => device.signingKey[Symbol.dispose]());
}

/**
 * One `protect` or `wipe-free-space` runs at a time. Two on one folder could copy what the other is overwriting, and a wipe
 * would fill the disk under a copy, and then vouch for space that was freed behind it.
 */
export function lockOriginals(home: Home): Disposable {
  const descriptor = system.lock(home.prepare('originals.lock'), 'alone');
  if (descriptor === undefined)
    throw new AgentError(
      'volume-busy',
      'Another keypad protect or keypad wipe-free-space is running',
      'Try again when it has finished.',
    );
  // Root may be wiping on behalf of a user, who must still be able to take this lock afterwards.
  const { uid, gid } = statSync(home.folder);
  if (process.getuid?.() === 0) fchownSync(descriptor, uid, gid);
  return { [Symbol.dispose]: () => closeSync(descriptor) };
}
