import { randomUUID } from 'node:crypto';
import { constants, existsSync, mkdirSync, readdirSync, rmSync, statSync } from 'node:fs';
import path from 'node:path';
import { DEFAULT_ARGON2_COST, Secret, type Argon2Cost } from '@keypad/crypto';
import { syncNow } from './durable.js';
import { VolumeError } from './errors.js';
import { FORMAT_VERSION, writeConfig, type VolumeConfig } from './format/config.js';
import { ROOT_ID } from './format/header.js';
import { passphraseSlot, recoverySlot } from './format/key-slots.js';
import { CONFIG_FILE, Layout } from './format/layout.js';
import { newRecoveryCode } from './format/recovery-code.js';
import { newHeader } from './new-header.js';
import { NodeFiles } from './node-files.js';
import { Sharing } from './sharing.js';

/** What a freshly formatted drive, or an empty synced folder, holds. */
export const HARMLESS =
  /^(lost\+found|System Volume Information|\$RECYCLE\.BIN|desktop\.ini|\.(DS_Store|Spotlight-V100|fseventsd|Trashes|Trash-\d+|stfolder|dropbox))$/;

export function checkCanCreate(folder: string): void {
  if (existsSync(path.join(folder, CONFIG_FILE))) {
    throw new VolumeError(
      'folder-in-use',
      `${folder} is already a Keypad volume`,
      'Mount it, or choose another folder.',
    );
  }
  const existing = statSync(folder, { throwIfNoEntry: false });
  if (existing && !(existing.isDirectory() && readdirSync(folder).every((name) => HARMLESS.test(name)))) {
    throw new VolumeError(
      'folder-in-use',
      `${folder} is not an empty folder`,
      'Choose a new or empty folder, and copy files in afterwards.',
    );
  }
}

/** The folder's parent must exist. `register` runs before the volume is complete on disk. If anything fails, the folder is left as it was. */
export async function createVolume(
  folder: string,
  passphrase: Secret,
  register: (
    volumeId: string,
    volumeKey: Secret,
  ) => Promise<Pick<VolumeConfig, 'drive' | 'requiresPresence'> | undefined>,
  cost: Argon2Cost = DEFAULT_ARGON2_COST,
): Promise<{ volumeId: string; recoveryCode: Secret }> {
  checkCanCreate(folder);
  const volumeId = randomUUID();
  using volumeKey = Secret.random();
  using recoveryCode = newRecoveryCode();
  const slots = [
    await passphraseSlot(volumeId, volumeKey, passphrase, cost),
    recoverySlot(volumeId, volumeKey, recoveryCode),
  ];

  const owner = { uid: 0, gid: 0 };
  using layout = new Layout(path.resolve(folder), volumeKey);
  using files = new NodeFiles(layout, volumeKey, owner, new Sharing(true, false));
  const isNew = !existsSync(folder);
  if (isNew) mkdirSync(folder, 0o700);
  files.create(layout.rootEntry, {
    ...newHeader({ mode: constants.S_IFDIR | 0o755, ...owner }, []),
    id: ROOT_ID,
  });
  try {
    syncNow(layout.rootEntry, 'r+');
    const registered = await register(volumeId, volumeKey);
    writeConfig(folder, { format: 'keypad-volume', version: FORMAT_VERSION, volumeId, slots, ...registered });
  } catch (error) {
    rmSync(isNew ? folder : layout.rootEntry, { recursive: true, force: true });
    throw error;
  }
  return { volumeId, recoveryCode: recoveryCode.slice() };
}
