import { statSync } from 'node:fs';
import path from 'node:path';
import type { Secret } from '@keypad/crypto';
import { Channel, isTransient, Keyring, type DeviceCredential } from '@keypad/keyring';
import { accessRefusal } from '@keypad/protocol';
import { CONFIG_FILE, readConfig, Volume } from '@keypad/volume';
import { HoldServer } from './backup/hold-server.js';
import { OpenedBackup } from './backup/opened-backup.js';
import { ExposedKeyList } from './exposed-key-list.js';
import { GapEnder } from './gaps/gap-ender.js';
import { KeyHolder } from './gaps/key-holders.js';
import type { Home } from './home.js';
import { rememberSharing } from './known-volumes.js';
import { LogMemoryFile } from './log-memory.js';
import type { StoredTerms } from './offline-terms.js';
import { switchedOff } from './optimisations.js';
import { Companionship } from './pairing/companionship.js';
import { Pins } from './pairing/pins.js';
import { RoutedLink } from './pairing/routed-link.js';
import { Turns } from './sharing/turns.js';
import { describeBoot } from './system/machine.js';
import { system } from './system/system.js';
import { AGENT_VERSION } from './version.js';
import type { VolumeLock } from './volume-lock.js';

const DRIVE_CHECK_MS = 1000;

export interface OpenOptions {
  /** Where what the service says of the log is remembered. */
  home?: Home;
  device: DeviceCredential;
  folder: string;
  volumeKey: Secret;
  /** Without it the volume may only be read. It is freed on `close`. */
  lock: VolumeLock | undefined;
  isShared?: boolean;
  /** Without them, no file can be made while the service is out of reach but for those with spare keys. */
  terms?: StoredTerms;
  gateway?: 'webdav';
  /** Drops whatever plaintext of a file is cached outside the volume. */
  evict: (auditId: string) => Promise<void>;
  /** Called when a volume that was opened alone has begun to take turns. */
  onShared?: () => void;
  /** Called when a new list of exposed keys has arrived. */
  onExposure?: () => void;
  /** Called when the volume may have gone offline or come back, lost or regained access, or begun or ended a journey. */
  onChange?: () => void;
  warn: (error: unknown) => void;
  minFreshKeys?: number;
}

/** A volume joined to the keyring that feeds it. */
export class OpenVolume {
  readonly volumeId: string;
  readonly device: DeviceCredential;
  readonly keyring: Keyring;
  readonly volume: Volume;
  readonly turns: Turns;
  readonly companionship: Companionship;
  readonly pins: Pins | undefined;
  /** Set if the volume is a backup, and is open for writing. */
  readonly backup: OpenedBackup | undefined;
  readonly #holds: HoldServer | undefined;
  readonly #channel: Channel;
  readonly #exposedKeys: ExposedKeyList;
  readonly #lock: VolumeLock | undefined;
  readonly #logMemory: LogMemoryFile | undefined;
  readonly #holder: KeyHolder;
  readonly #gaps: GapEnder;
  #keyringClosing: Promise<boolean> | undefined;
  #sharing: Promise<void> | undefined;
  #driveWatch: NodeJS.Timeout | undefined;
  #isClosing = false;

  constructor({
    home,
    device,
    folder,
    volumeKey,
    lock,
    isShared = false,
    terms,
    gateway,
    evict,
    onShared,
    onExposure,
    onChange,
    warn,
    minFreshKeys,
  }: OpenOptions) {
    const { kind, disk } = system.storageOf(folder);
    const clock = system.clock();
    this.#lock = lock;
    this.backup = lock && OpenedBackup.of(folder, warn);
    this.device = device;
    const { volumeId, requiresPresence } = readConfig(folder);
    this.volumeId = volumeId;
    this.pins = home && new Pins(home, volumeId, volumeKey);
    this.companionship = new Companionship({
      home,
      deviceId: device.deviceId,
      volumeId,
      gateway,
      keyring: () => this.keyring,
      pinned: async () => (await this.pins?.auditIds(this.volume)) ?? [],
      warn,
    });
    this.#logMemory = home && new LogMemoryFile(home, this.volumeId);
    const share = async () => {
      await this.turns.share();
      onShared?.();
      lock?.share();
      if (home) rememberSharing(home, this.volumeId, true);
    };
    this.#exposedKeys = new ExposedKeyList({ home, device, volumeId, onChanged: () => onExposure?.(), warn });
    // Others could not see a file that a device makes by itself, and it needs the service for its turn anyway.
    const sealingKey = () => (this.volume.sharing.isAlone ? terms?.sealingKey : undefined);
    this.#channel = new Channel({
      writesOffline: () => sealingKey() !== undefined,
      lockId: lock?.id,
      logMemory: this.#logMemory,
      device,
      volumeId: this.volumeId,
      agentVersion: AGENT_VERSION,
      describeBoot,
      gateway,
      companionChannelId: this.companionship.channel.channelId,
      unwrap: (sealedKeys, generation, signal) => this.companionship.unwrap(sealedKeys, generation, signal),
      onOpenGap: (through, isOpening) => {
        // Only a companion can have given it a key before its channel opened.
        if (isOpening && !this.companionship.wasEverPaired) this.#holder.beganAfter(through);
        this.#gaps.notice(through);
      },
      onExposure: (version, auditIds) => this.#exposedKeys.heard(version, auditIds),
      onShared: () => {
        // A drive is in one machine at a time, however many may open it.
        if (this.volume.sharing.isAlone && kind !== 'drive' && !this.#isClosing)
          this.#sharing ??= share().catch(warn);
      },
    });
    this.keyring = new Keyring(
      new RoutedLink(this.#channel, this.companionship, () => this.volume.relayed),
      clock,
      {
        evict,
        isOpen: (auditId) => this.volume.files.openCount(auditId) > 0,
        isBeingWritten: (auditId) => this.volume.files.freshKeys.isNeeded(auditId),
        keeper: () => this.volume.locks,
      },
      {
        ...{ without: switchedOff(), minFreshKeys, onChange, policy: terms?.policy },
        onPolicy: (policy) => void terms?.heard(policy).catch(warn),
        offline: {
          ...{ volumeId, sealingKey, isWriter: lock !== undefined },
          draftKey: () => terms?.draftKey,
          seals: () => this.volume.seals,
          onUnsentSeals: (hasAny) => terms?.noteUnsentSeals(hasAny),
        },
      },
    );
    const owner = { uid: process.getuid?.() ?? 0, gid: process.getgid?.() ?? 0 };
    const exclusive = lock !== undefined && !isShared;
    this.volume = new Volume(folder, volumeKey, {
      keys: this.keyring,
      exposedKeys: this.#exposedKeys,
      owner,
      exclusive,
      shared: isShared,
      warn,
      disk,
    });
    this.turns = new Turns({
      volume: this.volume,
      clock,
      send: (request, signal) => this.#channel.takeTurn(request, signal),
      warn,
    });
    this.#holds = lock && new HoldServer(this.volume, this.turns, () => this.keyring.settleNames());
    this.#holder = new KeyHolder({
      deviceId: device.deviceId,
      volumeId,
      erase: () => this.#eraseKeys(),
      onErasedLate: () => void this.#gaps.check(),
    });
    this.#gaps = new GapEnder({ home, device, volumeId, holder: this.#holder });
    // A command that only reads never needs the list.
    if (lock) void this.#exposedKeys.keepCurrent();
    if (lock) this.keyring.resume();
    this.companionship.reload();
    if (requiresPresence) this.companionship.requirePresence();
  }

  /** Fails if the device has no grant. A volume opens even if the service is away or refuses, as its names need no keys. */
  async checkIn(): Promise<void> {
    this.companionship.reload();
    this.companionship.noteUse();
    try {
      const access = await this.keyring.checkAccess();
      if (access === 'no-grant')
        throw accessRefusal(access, { deviceId: this.device.deviceId, volumeId: this.volumeId });
    } catch (error) {
      if (!isTransient(error)) throw error;
    }
    await Promise.all([this.#sharing, this.#exposedKeys.keepCurrent()]);
    await this.#gaps.settled();
  }

  /** Ends a gap in the service's log, if one is open for this device. An idle mount hears of one in no other way. */
  async endOpenGap(): Promise<void> {
    // The service has just failed to take a confirmation, and nobody should wait for it twice.
    if (this.keyring.status().unconfirmedLeases === 0) await this.#gaps.check();
  }

  /** Calls `onGone` once if the volume is on a drive, and that is pulled out. */
  watchDrive(onGone: () => void): void {
    const { disk, layout, warn } = this.volume.nodes;
    if (!disk.isRemovable) return;
    const config = path.join(layout.folder, CONFIG_FILE);
    const { dev } = statSync(config);
    this.#driveWatch = setInterval(() => {
      try {
        if (statSync(config).dev === dev) return;
      } catch {
        // Gone with an error is gone too.
      }
      clearInterval(this.#driveWatch);
      warn(new Error(`The drive that holds ${layout.folder} was pulled out`));
      onGone();
    }, DRIVE_CHECK_MS).unref();
  }

  /**
   * Ends every lease, lets `quiesce` stop whatever still uses the volume, and wipes the remaining keys.
   * Resolves with whether the service has the confirmation.
   */
  async close(quiesce?: () => Promise<void>): Promise<boolean> {
    this.#isClosing = true;
    this.#holds?.[Symbol.dispose]();
    clearInterval(this.#driveWatch);
    this.#exposedKeys[Symbol.dispose]();
    const confirmed = await (this.#keyringClosing = this.keyring.close());
    this.#logMemory?.flush();
    await Promise.all([quiesce?.(), this.turns.close(), this.companionship.close()]);
    await this.#sharing;
    this.volume.successors.restoreFailed();
    await this.volume.settle();
    this.volume[Symbol.dispose]();
    this.#channel[Symbol.dispose]();
    this.pins?.[Symbol.dispose]();
    this.backup?.close(this.turns.hasRun);
    this.#lock?.[Symbol.dispose]();
    await this.#gaps.settled();
    this.#holder[Symbol.dispose]();
    return confirmed;
  }

  async #eraseKeys(): Promise<boolean> {
    const isClean = () => !this.keyring.hasStuckLeases;
    // A pairing that the service has forgotten is ended by now, and must give no further key.
    if (!this.#isClosing) this.companionship.reload();
    this.keyring.noteGap();
    if (isClean()) await (this.#keyringClosing ?? this.keyring.lock('gap'));
    return isClean();
  }
}
