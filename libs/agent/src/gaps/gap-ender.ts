import { Channel, deviceClient, type DeviceCredential } from '@keypad/keyring';
import { ServiceError, type GapQuery } from '@keypad/protocol';
import { loadDevice, readEnrollment } from '../device.js';
import type { Home } from '../home.js';
import { latestPairings, readPairing, retirePairing } from '../pairing/pairing-file.js';
import { describeBoot, machineTag } from '../system/machine.js';
import { AGENT_VERSION } from '../version.js';
import { eraseDevice } from './erase-device.js';
import { tracesOnDisk } from './disk-traces.js';
import type { KeyHolder } from './key-holders.js';

const REQUEST_LIMIT_MS = 3000;
/** What stood in the way is seldom gone at once, and looking for it reads the whole list of processes. */
const RETRY_MS = 10_000;

export interface GapEnderOptions {
  home: Home | undefined;
  device: DeviceCredential;
  /** This process's own keys. */
  holder?: KeyHolder;
  /** The volume that it has open. */
  volumeId?: string;
  /** The volumes that it has served as a companion. */
  servedVolumes?: () => string[];
}

/** Ends a gap in the service's log for this device: has all its processes erase their keys, and only then says so. */
export class GapEnder {
  readonly #machine = machineTag();
  #attempt: Promise<string | undefined> = Promise.resolve(undefined);
  #quietUntil = -Infinity;
  #noticed: string | undefined;
  #hasClaimedBoot = false;

  constructor(private readonly options: GapEnderOptions) {}

  get query(): GapQuery {
    return { machine: this.#machine, volumeIds: this.options.servedVolumes?.() ?? [] };
  }

  /** The service has said that this gap is open. It is ended in the background. */
  notice(through: string): void {
    if (through === this.#noticed && performance.now() < this.#quietUntil) return;
    this.#noticed = through;
    this.#quietUntil = Infinity;
    void this.check();
  }

  /** Asks the service, and ends the gap if one is open. Resolves with what on this device keeps it open, if anything. */
  check(): Promise<string | undefined> {
    return (this.#attempt = this.#attempt.then(async () => {
      // A failure of the service's is met again, and reported, by whatever needs a key.
      const obstacle = await this.#end().catch((error: unknown) =>
        error instanceof ServiceError ? undefined : (error as Error).message,
      );
      this.#quietUntil = obstacle === undefined ? -Infinity : performance.now() + RETRY_MS;
      return obstacle;
    }));
  }

  /** Resolves when the attempts so far are over. */
  async settled(): Promise<void> {
    await this.#attempt;
  }

  async #end(): Promise<string | undefined> {
    const { home, device, holder } = this.options;
    const { deviceId } = device;
    const service = deviceClient(device);
    const { query } = this;
    const paired = home && readPairing(home, deviceId);
    const { through, pairingId, volumeIds, time } = await service.findGap(
      { body: query },
      AbortSignal.timeout(REQUEST_LIMIT_MS),
    );
    if (through === null) return undefined;
    // The service takes no log from a companion whose pairing it has forgotten. If that companion is out of its reach and
    // went on serving this device, the keys would be in no log at all. So the pairing ends before the erasing begins.
    if (paired && paired.pairingId !== pairingId) retirePairing(home, paired);

    const obstacle = await eraseDevice(home, { deviceId, volumeIds }, through);
    if (obstacle !== undefined) {
      await this.#claimBoot(through, time).catch(() => undefined);
      return obstacle;
    }
    // Its socket may not have been made.
    if (holder && !(await holder.eraseThrough(through))) return 'This process could not erase its keys';
    const pairings = home ? latestPairings(home, deviceId) : [];
    const { openGap } = await service.endGap(
      { body: { ...query, through, pairings, ...(home && tracesOnDisk(home)) } },
      AbortSignal.timeout(REQUEST_LIMIT_MS),
    );
    return openGap === undefined ? undefined : this.#end();
  }

  /** A boot after the gap ends it too, but only if the uptime is known to have been read after the service's `time`. */
  async #claimBoot(through: string, time: string): Promise<void> {
    const { device, volumeId } = this.options;
    const isNewBoot = Date.parse(time) - describeBoot().uptimeMs > Date.parse(through);
    if (volumeId === undefined || !isNewBoot || this.#hasClaimedBoot) return;
    using channel = new Channel({
      device,
      volumeId,
      agentVersion: AGENT_VERSION,
      describeBoot,
      claimedAfter: time,
    });
    await channel.connect(AbortSignal.timeout(REQUEST_LIMIT_MS));
    this.#hasClaimedBoot = true;
  }
}

/** For a command that opens no volume. Resolves with what on this device keeps a gap open, if anything. */
export async function endOpenGap(home: Home): Promise<string | undefined> {
  return readEnrollment(home) && new GapEnder({ home, device: loadDevice(home) }).check();
}
