import { Secret } from '@keypad/crypto';
import { attach, detach, Session } from '@keypad/fuse';
import { hasCode } from '@keypad/volume';
import { admit } from '../admission.js';
import type { Home } from '../home.js';
import { MountJourneys } from '../journeys/mount-journeys.js';
import { rememberVolume } from '../known-volumes.js';
import { showOnDesktop } from '../notices/desktop.js';
import { MountNotices } from '../notices/mount-notices.js';
import { ShownNotices } from '../notices/shown-notices.js';
import { OpenVolume, type OpenOptions } from '../open-volume.js';

import { listenForCommands, type Command, type ControlServer, type MountStatus } from '../control.js';
import { isKeypadMount, SUBTYPE, whileWritable } from './mount-point.js';
import { PageCache } from './page-cache.js';
import { lockForScreen } from '../system/screen-lock.js';
import { SleepGuard } from '../system/sleep-guard.js';
import { system } from '../system/system.js';
import { VolumeFileSystem } from './volume-file-system.js';

/** Enough for a few saves if the link drops, and few enough not to clutter a report. */
const MIN_FRESH_KEYS = 16;

/** Both paths are canonical. */
export interface MountOrder {
  folder: string;
  mountPoint: string;
  allowOther: boolean;
}

export interface MountOutput {
  warn: (error: unknown) => void;
  log: (line: string) => void;
  logFile: string;
}

/** A mount served by this process. */
export class MountedVolume {
  /** Resolves when the mount is gone and every key is wiped. */
  readonly ended: Promise<void>;
  readonly #open: OpenVolume;
  readonly #notices: MountNotices;
  readonly #journeys: MountJourneys;
  readonly #pageCache = new PageCache((inode) => this.#invalidate(inode));
  #session: Session | undefined;
  #fileSystem: VolumeFileSystem | undefined;
  #control: ControlServer | undefined;
  #sleepGuard: SleepGuard | undefined;
  #disconnected = false;
  #closing: Promise<void> | undefined;
  #onEnded: (done: Promise<void>) => void = () => undefined;

  private constructor(
    private readonly order: MountOrder,
    options: Omit<OpenOptions, 'evict'> & { home: Home },
    private readonly output: MountOutput,
  ) {
    this.#open = new OpenVolume({
      ...options,
      evict: (auditId) => this.#pageCache.evict(auditId),
      onShared: () => this.#fileSystem?.forgetAllAttributes(),
      onExposure: () => void this.#fileSystem?.rekeyOpenFiles(),
      // The keyring calls this in the middle of its own changes.
      onChange: () => queueMicrotask(() => this.#notices.update()),
    });
    const { keyring, device, volumeId } = this.#open;
    this.#notices = new MountNotices(
      { keyring, deviceId: device.deviceId, volumeId },
      { log: output.log, show: showOnDesktop, shown: new ShownNotices(options.home) },
      system.clock(),
    );
    this.#journeys = new MountJourneys(this.#open, order.mountPoint, () => this.#closing !== undefined);
    this.ended = new Promise((resolve) => (this.#onEnded = resolve));
  }

  /** Wipes `volumeKey`. */
  static async start(
    home: Home,
    order: MountOrder,
    volumeKey: Secret,
    output: MountOutput,
  ): Promise<MountedVolume> {
    const { warn } = output;
    const { folder, mountPoint } = order;
    const { isOffline, ...admission } = await admit(home, folder, volumeKey, 'write', mountPoint);
    const mounted = new MountedVolume(
      order,
      {
        ...admission,
        home,
        folder,
        volumeKey,
        warn,
        minFreshKeys: MIN_FRESH_KEYS,
      },
      output,
    );
    volumeKey.wipe();
    try {
      if (!isOffline) await mounted.#open.checkIn();
      mounted.#sleepGuard = new SleepGuard(mounted.#open.keyring, warn);
      await mounted.#attach(home, warn);
      mounted.#open.watchDrive(() => void mounted.unmount(true).catch(warn));
      rememberVolume(home, { volumeId: mounted.#open.volumeId, volume: folder, mountPoint });
      mounted.#notices.start();
      return mounted;
    } catch (error) {
      await mounted.#close();
      throw error;
    }
  }

  status(): MountStatus {
    const { folder, mountPoint } = this.order;
    return {
      pid: process.pid,
      deviceId: this.#open.device.deviceId,
      volumeId: this.#open.volumeId,
      volume: folder,
      mountPoint,
      isShared: this.#open.volume.sharing.isShared,
      erasesBeforeSleep: this.#sleepGuard?.isArmed ?? false,
      notices: this.#notices.list(),
      logFile: this.output.logFile,
      journeyPaths: this.#journeys.paths,
      ...this.#open.keyring.status(),
    };
  }

  /** With `force`, programs that still use the mount lose it. Their mapped pages are written back first. */
  async unmount(force: boolean): Promise<void> {
    if (!this.#closing && isKeypadMount(this.order.mountPoint)) await detach(this.order.mountPoint, force);
    await this.#close();
  }

  async #attach(home: Home, warn: (error: unknown) => void): Promise<void> {
    const { mountPoint, allowOther } = this.order;

    this.#control = await listenForCommands(
      home,
      mountPoint,
      (command) => this.#run(command),
      (request, hangUp) => this.#journeys.answer(request, hangUp),
    );
    const descriptor = await whileWritable(mountPoint, () =>
      attach(mountPoint, { source: `keypad:${this.#open.volumeId}`, subtype: SUBTYPE, allowOther }),
    );
    this.#fileSystem = new VolumeFileSystem(this.#open, this.#pageCache, {
      forgetAttributes: (inode) => this.#session?.forgetAttributes(inode),
      // The link goes before every sleep, which is no news.
      lackedKey: () => {
        if (!this.#sleepGuard?.isGoingDown) this.#notices.requestFailed();
      },
      lostWrite: (path, error) => this.#writeFailed(path, error, 'lost'),
      restored: (inode, path, error) => {
        this.#session?.forgetAttributes(inode);
        this.#invalidate(inode).catch(warn);
        // A program that was killed in mid-save has nobody left to tell.
        if (error !== undefined && !hasCode(error, 'EINTR'))
          this.#writeFailed(path, error, 'old-version-kept');
      },
    });
    this.#session = new Session(descriptor, this.#fileSystem, {
      allocate: (bytes) => new Secret(bytes).bytes,
      warn,
    });
    void this.#session.disconnected.then(() => {
      this.#disconnected = true;
      return this.#close();
    });
  }

  async #run(command: Command): Promise<MountStatus> {
    if (command === 'check-in') await this.#open.checkIn();
    if (command === 'lock') this.#open.keyring.stopWaitingForOwner();
    if (command === 'lock') await this.#open.keyring.lock();
    if (command === 'screen-lock') await lockForScreen(this.#open.keyring);
    if (command === 'unmount' || command === 'force-unmount') await this.unmount(command === 'force-unmount');
    if (command !== 'status' && command !== 'check-in') await this.#open.endOpenGap();
    return this.status();
  }

  #writeFailed(path: string, error: unknown, outcome: 'lost' | 'old-version-kept'): void {
    this.#notices.writeFailed(this.order.mountPoint + path, error, outcome);
  }

  async #invalidate(inode: number): Promise<void> {
    try {
      await this.#session?.invalidate(inode, true);
    } catch (error) {
      // An unmounted file system has no pages. One that is disconnected but still mounted may have.
      if (!this.#disconnected || isKeypadMount(this.order.mountPoint)) throw error;
    }
  }

  /** Leases end while the session still runs, because ending one may need its write-back. */
  #close(): Promise<void> {
    if (!this.#closing) {
      this.#notices.stop();
      this.#closing = this.#open
        .close(async () => this.#session?.close())
        .then(() => this.#sleepGuard?.[Symbol.dispose]())
        .then(() => this.#notices.settled());
      this.#onEnded(this.#closing.then(() => this.#control?.close()));
    }
    return this.#closing;
  }
}
