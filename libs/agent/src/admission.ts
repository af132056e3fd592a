import type { Secret } from '@keypad/crypto';
import { deviceClient, isTransient, Patience, type DeviceCredential } from '@keypad/keyring';
import type { VolumeStatus } from '@keypad/protocol';
import { driveGrantTranscript } from '@keypad/protocol/node';
import { readConfig } from '@keypad/volume';
import { finishInterruptedBackup } from './backup/opened-backup.js';
import { loadDevice, readEnrollment } from './device.js';
import type { Home } from './home.js';
import { rememberSharing, wasShared } from './known-volumes.js';
import { StoredTerms } from './offline-terms.js';
import { openCredential } from './portable-credential.js';
import { system } from './system/system.js';
import { lockVolume, type VolumeLock } from './volume-lock.js';

/** Checks all that can be checked before the passphrase is asked for. */
export function checkHasCredential(home: Home, folder: string): void {
  if (readConfig(folder).drive?.credential === undefined) loadDevice(home).signingKey[Symbol.dispose]();
}

export interface Admission {
  device: DeviceCredential;
  isShared: boolean;
  /** Without it the volume may only be read. */
  lock: VolumeLock | undefined;
  terms: StoredTerms | undefined;
  /** The service was asked, and did not answer. */
  isOffline: boolean;
}

async function ask(device: DeviceCredential, volumeId: string): Promise<VolumeStatus | undefined> {
  try {
    return await new Patience().once((signal) =>
      deviceClient(device).volumeStatus({ body: { volumeId } }, signal),
    );
  } catch (error) {
    if (isTransient(error)) return undefined;
    throw error;
  }
}

/** A computer of the same organisation always acts as itself, or its own report would lack the volume. Anyone else uses a portable volume's credential. */
async function identify(home: Home, folder: string, volumeKey: Secret): Promise<DeviceCredential> {
  const config = readConfig(folder);
  const carried = openCredential(config, volumeKey);
  if (!carried) return loadDevice(home);
  if (readEnrollment(home)?.tenantId !== carried.tenantId) return carried;
  const host = loadDevice(home);
  using driveKey = carried.signingKey;
  const { volumeId } = config;
  if ((await ask(host, volumeId))?.access === 'no-grant') {
    const signature = driveKey.sign(driveGrantTranscript(volumeId, host.deviceId)).toString('base64');
    await deviceClient(host).claimDriveGrant({ body: { volumeId, signature } });
  }
  return host;
}

/** Decides as whom a volume is opened, and whether others may be writing to it. */
export async function admit(
  home: Home,
  folder: string,
  volumeKey: Secret,
  use: 'read' | 'write',
  mountPoint?: string,
): Promise<Admission> {
  const { volumeId } = readConfig(folder);
  await finishInterruptedBackup(folder);
  const device = await identify(home, folder, volumeKey);
  const { kind } = system.storageOf(folder);
  const asks = kind === 'local' && use === 'write';
  const terms =
    kind !== 'share' && use === 'write' ? new StoredTerms(home, device, volumeId, folder) : undefined;
  const [status] = await Promise.all([asks ? ask(device, volumeId) : undefined, terms?.renew()]);
  if (status) rememberSharing(home, volumeId, status.isShared);
  const isShared = kind === 'share' || (kind === 'local' && (status?.isShared ?? wasShared(home, volumeId)));
  const lock =
    use === 'write'
      ? await lockVolume(folder, { isShared, isOnShare: kind === 'share', mountPoint })
      : undefined;
  return { device, isShared: lock?.isShared ?? isShared, lock, terms, isOffline: asks && !status };
}
