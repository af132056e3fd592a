import { randomUUID } from 'node:crypto';
import { existsSync, readdirSync, rmdirSync } from 'node:fs';
import path from 'node:path';
import { Secret, SigningKey, type Argon2Cost } from '@keypad/crypto';
import { deviceClient } from '@keypad/keyring';
import {
  checkCanCreate,
  createVolume,
  findPassphraseSlot,
  memberOf,
  readConfig,
  setPassphrase,
  unlockWithRecoveryCode,
  type VolumeConfig,
} from '@keypad/volume';
import { makeFolders } from '@keypad/protocol/node';
import { enrollmentOf, loadDevice, readEnrollment } from './device.js';
import type { Home } from './home.js';
import { rememberVolume } from './known-volumes.js';
import { updateLoginPassphrase } from './login/installed-units.js';
import { StoredTerms } from './offline-terms.js';
import { currentPairing } from './pairing/pairing.js';
import { sealCredential } from './portable-credential.js';
import { canonical } from './system/paths.js';
import { system } from './system/system.js';

/** Called only once everything else has been checked, so that nobody types a passphrase in vain. */
export type AskSecret = () => Promise<Secret>;

export interface InitOptions {
  /** Whether it is a device of its own in the fleet. By default it is, on a removable drive. */
  drive?: boolean;
  /** A drive that carries its own credential. */
  portable?: boolean;
  /** Its keys will open only while this device's companion is near. */
  requirePresence?: boolean;
  /** The drive's. */
  name?: string;
  cost?: Argon2Cost;
}

export interface NewVolume {
  volumeId: string;
  recoveryCode: Secret;
  drive: { deviceId: string; name: string } | undefined;
}

function isOnDrive(folder: string): boolean {
  return existsSync(folder) ? system.storageOf(folder).kind === 'drive' : isOnDrive(path.dirname(folder));
}

/** Something else may have come to use the new folders meanwhile. */
function removeWhileEmpty(folder: string, top: string): void {
  for (let at = folder; at.length >= top.length && readdirSync(at).length === 0; at = path.dirname(at))
    rmdirSync(at);
}

export async function initVolume(
  home: Home,
  given: string,
  askPassphrase: AskSecret,
  options: InitOptions = {},
): Promise<NewVolume> {
  const device = loadDevice(home);
  const service = deviceClient(device);
  const enrollment = enrollmentOf(home);
  const folder = canonical(given);
  checkCanCreate(given);
  const { portable = false, drive: isDrive = portable || options.name !== undefined || isOnDrive(folder) } =
    options;
  const requiresPresence = options.requirePresence;
  if (requiresPresence) currentPairing(home);
  const name =
    options.name ??
    `${path.basename(folder)} (drive of ${enrollment.name})`.slice(0, 200).replace(/\p{Surrogate}/u, '');
  const drive = isDrive ? { deviceId: randomUUID(), name } : undefined;

  async function register(
    volumeId: string,
    volumeKey: Secret,
  ): Promise<Pick<VolumeConfig, 'drive' | 'requiresPresence'>> {
    using seed = Secret.random();
    using signingKey = new SigningKey(seed);
    const publicKey = portable ? signingKey.publicKey.toString('base64') : undefined;
    await service.createVolume({
      body: { volumeId, requiresPresence, drive: drive && { ...drive, publicKey } },
    });
    const credential =
      drive && portable
        ? sealCredential(volumeId, volumeKey, seed, { ...enrollment, deviceId: drive.deviceId })
        : undefined;
    return { requiresPresence, drive: drive && { deviceId: drive.deviceId, credential } };
  }

  using passphrase = await askPassphrase();
  const firstMade = makeFolders(path.dirname(folder), 0o700);
  const created = await createVolume(given, passphrase, register, options.cost).catch((error: unknown) => {
    if (firstMade) removeWhileEmpty(path.dirname(folder), firstMade);
    throw error;
  });
  rememberVolume(home, { volumeId: created.volumeId, volume: folder, mountPoint: null });
  // Its first mount may well be offline.
  await new StoredTerms(home, device, created.volumeId, folder).renew();
  return { ...created, drive };
}

async function openSlot(home: Home, folder: string, askPassphrase: AskSecret) {
  const config = readConfig(folder);
  using passphrase = await askPassphrase();
  return await findPassphraseSlot(config, passphrase, readEnrollment(home)?.deviceId);
}

export async function unlockVolume(home: Home, folder: string, askPassphrase: AskSecret): Promise<Secret> {
  return (await openSlot(home, folder, askPassphrase)).volumeKey;
}

/**
 * Replaces the passphrase that is given. With the recovery code it replaces the volume's only one, or, where members have
 * their own, sets this device's and leaves the others.
 */
export async function changePassphrase(
  home: Home,
  folder: string,
  proof: { passphrase: AskSecret } | { recoveryCode: AskSecret },
  askNewPassphrase: AskSecret,
): Promise<void> {
  const config = readConfig(folder);
  const deviceId = readEnrollment(home)?.deviceId;
  const recover = async (askCode: AskSecret) => {
    using code = await askCode();
    return {
      volumeKey: unlockWithRecoveryCode(config, code),
      slot: undefined,
    };
  };
  const opened = await ('passphrase' in proof
    ? openSlot(home, folder, proof.passphrase)
    : recover(proof.recoveryCode));
  using volumeKey = opened.volumeKey;
  using passphrase = await askNewPassphrase();
  const hasMembers = config.slots.some((slot) => memberOf(slot) !== undefined);
  const replaces = opened.slot ? memberOf(opened.slot) : hasMembers ? deviceId : undefined;
  // A replacement device takes over the lost one's place.
  await setPassphrase(folder, volumeKey, passphrase, {
    replaces,
    deviceId: replaces && (deviceId ?? replaces),
  });
  updateLoginPassphrase(folder, passphrase);
}
