import { setTimeout as sleep } from 'node:timers/promises';
import { Secret, wipe } from '@keypad/crypto';
import type { Eventually, Node, Volume } from '@keypad/volume';
import { admit, checkHasCredential } from '../admission.js';
import type { Home } from '../home.js';
import { OpenVolume, type OpenOptions } from '../open-volume.js';
import { unlockVolume, type AskSecret } from '../volumes.js';
import { THIS_PROGRAM } from './volume-path.js';

export const CHUNK_BYTES = 512 * 1024;
const STALLED_MS = 1000;

export interface StreamOptions {
  start?: number;
  end?: number;
  /** Called if a lease is ending and `sink` still has a chunk. It should make `sink` give up. */
  onStalled?: () => void;
}

interface Delivery extends Pick<StreamOptions, 'onStalled'> {
  auditId: string | undefined;
  done: Promise<void>;
}

/** A volume opened with no mount. Its leases and its log are the same as a mount's. */
export class DirectSession {
  readonly open: OpenVolume;
  /** Plaintext on its way out. A lease is not confirmed while its chunk is still in memory. */
  readonly #deliveries = new Set<Delivery>();
  #closing: Promise<boolean> | undefined;

  constructor(options: Omit<OpenOptions, 'evict'>) {
    this.open = new OpenVolume({ ...options, evict: (auditId) => this.#evict(auditId) });
  }

  static async open(
    home: Home,
    folder: string,
    use: 'read' | 'write',
    askPassphrase: AskSecret,
    warn: (error: unknown) => void,
  ): Promise<DirectSession> {
    checkHasCredential(home, folder);
    using volumeKey = await unlockVolume(home, folder, askPassphrase);
    return await DirectSession.withKey(home, folder, use, volumeKey, warn);
  }

  static async withKey(
    home: Home,
    folder: string,
    use: 'read' | 'write',
    volumeKey: Secret,
    warn: (error: unknown) => void,
  ): Promise<DirectSession> {
    return new DirectSession({
      ...(await admit(home, folder, volumeKey, use)),
      home,
      folder,
      volumeKey,
      warn,
    });
  }

  get volume(): Volume {
    return this.open.volume;
  }

  /** Every change goes through here, with the look-ups that it rests on. It may be begun again while another device has its file open. */
  async change<Result>(work: (volume: Volume) => Eventually<Result>): Promise<Result> {
    return this.open.turns.change(() => work(this.volume));
  }

  /** Resolves when the service has every name so far. */
  registerNames(): Promise<void> {
    return this.open.keyring.acknowledgeNames();
  }

  /** Hands a file's bytes to `sink` in order. Each chunk is wiped when `sink` has finished with it. */
  async stream(
    node: Node,
    sink: (chunk: Buffer) => Promise<void>,
    { start = 0, end = Infinity, onStalled }: StreamOptions = {},
  ): Promise<void> {
    const { files } = this.volume;
    await files.open(node, THIS_PROGRAM);
    const delivery: Delivery = { auditId: node.header.key?.auditId, done: Promise.resolve(), onStalled };
    const last = Math.min(end, node.size);
    using buffer = new Secret(Math.max(0, Math.min(CHUNK_BYTES, last - start)));
    this.#deliveries.add(delivery);
    try {
      for (let offset = start; offset < last; offset += CHUNK_BYTES) {
        await files.withReader(node, THIS_PROGRAM, (read) => {
          const chunk = buffer.bytes.subarray(0, read(offset, buffer.bytes.subarray(0, last - offset)));
          return (delivery.done = sink(chunk).finally(() => wipe(chunk)));
        });
      }
    } finally {
      this.#deliveries.delete(delivery);
      files.close(node);
    }
  }

  /** Resolves with whether the service has confirmed that the keys are erased. */
  close(quiesce?: () => Promise<void>): Promise<boolean> {
    return (this.#closing ??= this.open.close(quiesce));
  }

  async #evict(auditId: string): Promise<void> {
    for (const { done, onStalled } of [...this.#deliveries].filter(
      (delivery) => delivery.auditId === auditId,
    )) {
      const settled = Promise.allSettled([done]);
      if (onStalled && !(await Promise.race([settled, sleep(STALLED_MS, undefined, { ref: false })])))
        onStalled();
      await settled;
    }
  }
}
