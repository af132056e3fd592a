import { existsSync, rmSync, statSync } from 'node:fs';
import path from 'node:path';
import { hasCode, syncNow } from '@keypad/volume';
import type { Home } from '../home.js';
import { LEASES_FOLDER } from './hoard.js';
import { LOG_FILE } from './logbook.js';
import { STORE_FOLDER } from './pin.js';
import { lockStore } from './store-lock.js';

/**
 * Erases the hoard of a companion that is not running, which needs no PIN. Resolves with whether the device has nothing
 * left to account for as a companion: no hoard, and no record of a release that the service has yet to see.
 */
export async function eraseIdleHoard(home: Home): Promise<boolean> {
  const store = path.join(home.folder, STORE_FOLDER);
  if (!existsSync(store)) return true;
  let lock: Disposable;
  try {
    lock = await lockStore(home);
  } catch (error) {
    if (hasCode(error, 'volume-busy')) return false;
    throw error;
  }
  try {
    rmSync(path.join(store, LEASES_FOLDER), { recursive: true, force: true });
    syncNow(store, 'r');
    return !statSync(path.join(store, LOG_FILE), { throwIfNoEntry: false })?.size;
  } finally {
    lock[Symbol.dispose]();
  }
}
