import { randomUUID } from 'node:crypto';
import { Recipient, Secret, type SigningKey } from '@keypad/crypto';
import { CIPHERTEXT_BYTES, IbeWorker, PRIVATE_KEY_BYTES } from '@keypad/ibe-pkg/worker';
import {
  createClient,
  type ApiClient,
  type BootClaim,
  type Hint,
  type NameBatch,
  type Seal,
  type Transport,
  type TurnReply,
  type TurnRequest,
  type VolumeAccess,
  type WriterState,
} from '@keypad/protocol';
import { asChannel, asDevice, lockIdentity, originOf, type DeviceAddress } from '@keypad/protocol/node';
import type { StoredBatch } from './batch.js';
import { LogWitness, type LogMemoryStore } from './log-witness.js';
import { ATTEMPT_LIMIT_MS, untilAborted } from './patience.js';
import { ownerAbsent } from './owner-gate.js';
import {
  openKeys,
  type AppendedNames,
  type HandedIn,
  type KeyOrder,
  type ReleasedKeys,
  type ServiceLink,
} from './service-link.js';

/** Leases can end many times a second, and each question costs the service a search. */
const GAP_QUERY_EVERY_MS = 1000;

export interface DeviceCredential extends DeviceAddress {
  signingKey: SigningKey;
  servicePublicKey: Buffer;
  lockPublicKey: Buffer;
  transport: Transport;
  /** For a name service that is run apart. */
  transportTo(url: string): Transport;
}

export function deviceClient(device: DeviceCredential): ApiClient {
  return createClient(asDevice(device, device.signingKey, device.servicePublicKey, device.transport));
}

export interface ChannelOptions {
  device: DeviceCredential;
  volumeId: string;
  agentVersion: string;
  describeBoot(): BootClaim;
  /** A time that the service has given already, which bounds how stale the boot's uptime can be. */
  claimedAfter?: string;
  logMemory?: LogMemoryStore;
  gateway?: 'webdav';
  companionChannelId?: string;
  /** Whether this process would make keys of its own if the service were out of reach. */
  writesOffline?: () => boolean;
  /** Set while this process is the only one that can write to its copy of the volume. */
  lockId?: string;
  /** Takes off the outer wrapping of a release from a volume that requires presence. */
  unwrap?: (sealedKeys: string, generation: number, signal: AbortSignal) => Promise<string>;
  /** Called whenever the service says that other machines may write to the volume. */
  onShared?: () => void;
  /** Called whenever the service says that a gap in its log is open for this device. At the opening, the channel has had no key. */
  onOpenGap?: (through: string, isOpening: boolean) => void;
  /** Called with each reply about a volume that has had a loss, before the existing keys that it brings can be used. */
  onExposure?: (version: string, auditIds: string[]) => void;
}

/** One process's authenticated state for one volume. It opens on first use and outlives connections. */
export class Channel implements ServiceLink, Disposable {
  roundTripMs: number | undefined;
  isKnownAsWriter = false;
  /** The highest that was used, here or at a companion. */
  lastLease = 0;
  readonly #ibe = new IbeWorker();
  #opening: Promise<ApiClient> | undefined;
  #key: Secret | undefined;
  #machine: string | null = null;
  #askedForGapAt = -Infinity;
  #names: { key: Secret; client: ApiClient } | undefined;

  readonly #witness: LogWitness;

  constructor(private readonly options: ChannelOptions) {
    this.#witness = new LogWitness(
      originOf(options.device.tenantId, `keys/${options.volumeId}`),
      options.logMemory,
    );
  }

  async connect(signal: AbortSignal): Promise<void> {
    await this.#client(signal);
  }

  async release(lease: number, order: KeyOrder, hint: Hint, signal: AbortSignal): Promise<ReleasedKeys> {
    this.lastLease = Math.max(this.lastLease, lease);
    const client = await this.#client(signal);
    // A key for this request alone, wiped on the way out.
    using recipient = new Recipient();
    const body = {
      lease,
      ...order,
      hint,
      position: this.#witness.position,
      recipient: recipient.publicKey.toString('base64'),
    };
    const { auditIds, sealedKeys, policy, position, presenceGeneration, exposureVersion, journeyMs } =
      await client.releaseKeys({ body }, signal);
    this.#witness.sawRelease(position);
    if (exposureVersion) this.options.onExposure?.(exposureVersion, 'fresh' in order ? [] : auditIds);
    const sealed =
      presenceGeneration === undefined
        ? sealedKeys
        : await this.options.unwrap?.(sealedKeys, presenceGeneration, signal);
    if (sealed === undefined) throw ownerAbsent();
    return { keys: openKeys(recipient, sealed, auditIds), policy, journeyMs };
  }

  async handIn(lease: number, seals: Seal[], signal: AbortSignal): Promise<HandedIn> {
    this.lastLease = Math.max(this.lastLease, lease);
    const client = await this.#client(signal);
    const body = { lease, seals, position: this.#witness.position };
    const { position, ...handedIn } = await client.handInSeals({ body }, signal);
    if (position) this.#witness.sawRelease(position);
    return handedIn;
  }

  async confirm(leases: number[], signal: AbortSignal, state?: WriterState['state']): Promise<VolumeAccess> {
    // Each word takes a number from the leases' series, by which a report orders them however they arrive.
    const writer = state && { state, afterLease: ++this.lastLease };
    const client = await this.#client(signal);
    const sentAt = performance.now();
    const checkpoint = this.#witness.ask();
    const asksForGap = leases.length === 0 || sentAt - this.#askedForGapAt > GAP_QUERY_EVERY_MS;
    const { access, isShared, exposureVersion, update, updateAfterGap, openGap } =
      await client.confirmErasure(
        {
          body: { leases, writer, checkpoint, gapQuery: asksForGap ? { machine: this.#machine } : undefined },
        },
        signal,
      );
    this.#witness.check(checkpoint, update ?? updateAfterGap);
    this.isKnownAsWriter ||= state === 'active';
    this.roundTripMs = performance.now() - sentAt;
    if (asksForGap) this.#askedForGapAt = sentAt;
    if (isShared) this.options.onShared?.();
    if (openGap) this.options.onOpenGap?.(openGap, false);
    if (exposureVersion && access === 'granted') this.options.onExposure?.(exposureVersion, []);
    return access;
  }

  async takeTurn(body: TurnRequest, signal: AbortSignal): Promise<TurnReply> {
    return (await this.#client(signal)).takeTurn({ body }, signal);
  }

  /** As a companion, for the batches that it took from a laptop. */
  async relayNames(storeId: string, batches: NameBatch[], signal: AbortSignal): Promise<void> {
    await (await this.#namesClient(signal)).relayNames({ body: { storeId, batches } }, signal);
  }

  async appendNames(stored: StoredBatch[], signal: AbortSignal): Promise<AppendedNames> {
    const client = await this.#namesClient(signal);
    const locked = stored.filter(({ lock }) => lock !== undefined);
    const drafted = stored.filter(({ draft }) => draft !== undefined).map(({ nonce }) => nonce);
    const batches = stored.map(({ lock, ...batch }) => ({ ...batch, extract: lock !== undefined }));
    using recipient = locked.length + drafted.length > 0 ? new Recipient() : undefined;
    const body = { batches, recipient: recipient?.publicKey.toString('base64') };
    const { sealedKeys = '', sealedDraftKeys = '', policy } = await client.appendNames({ body }, signal);
    using privateKeys = locked.length > 0 ? recipient?.open(Buffer.from(sealedKeys, 'base64')) : undefined;
    const keys =
      recipient && drafted.length > 0
        ? openKeys(recipient, sealedDraftKeys, drafted)
        : new Map<string, Secret>();
    for (const [index, { nonce, lock = '' }] of locked.entries()) {
      const privateKey =
        privateKeys?.bytes.subarray(index * PRIVATE_KEY_BYTES, (index + 1) * PRIVATE_KEY_BYTES) ??
        Buffer.alloc(0);
      keys.set(
        nonce,
        Secret.take(
          await this.#ibe.decrypt(privateKey, Buffer.from(lock, 'base64').subarray(0, CIPHERTEXT_BYTES)),
        ),
      );
    }
    return { keys, policy };
  }

  async lock(hash: string, key: Secret): Promise<string> {
    const { device, volumeId } = this.options;
    const identity = lockIdentity(device.tenantId, volumeId, hash);
    return Buffer.from(await this.#ibe.encrypt(device.lockPublicKey, identity, key.bytes)).toString('base64');
  }

  prepareToLock(): void {
    this.#ibe.warmUp();
  }

  rest(): void {
    this.#ibe.stop();
  }

  [Symbol.dispose](): void {
    this.#ibe.stop();
    this.#key?.wipe();
    this.#names?.key.wipe();
  }

  async #namesClient(signal: AbortSignal): Promise<ApiClient> {
    const client = await this.#client(signal);
    return this.#names?.client ?? client;
  }

  #client(signal: AbortSignal): Promise<ApiClient> {
    this.#opening ??= this.#open().catch((error: unknown) => {
      this.#opening = undefined;
      throw error;
    });
    return this.#key ? this.#opening : untilAborted(this.#opening, signal);
  }

  async #open(): Promise<ApiClient> {
    const { device, volumeId, agentVersion } = this.options;
    const channelId = randomUUID();
    using recipient = new Recipient();
    const body = {
      channelId,
      volumeId,
      agentVersion,
      boot: this.options.describeBoot(),
      claimedAfter: this.options.claimedAfter,
      gateway: this.options.gateway,
      companionChannelId: this.options.companionChannelId,
      writesOffline: this.options.writesOffline?.() ? (true as const) : undefined,
      lockId: this.options.lockId,
      position: this.#witness.position,
      checkpoint: this.#witness.ask(),
      recipient: recipient.publicKey.toString('base64'),
    };
    const { sealedChannelKey, names, update, updateAfterGap, openGap } = await deviceClient(
      device,
    ).openChannel({ body }, AbortSignal.timeout(ATTEMPT_LIMIT_MS));
    this.#witness.check(body.checkpoint, update ?? updateAfterGap);
    this.#machine = body.boot.machine;
    this.isKnownAsWriter = body.writesOffline === true;
    if (openGap) this.options.onOpenGap?.(openGap, true);
    if (names) {
      const key = recipient.open(Buffer.from(names.sealedChannelKey, 'base64'));
      this.#names = {
        key,
        client: createClient(
          asChannel({ ...device, volumeId, channelId }, key, device.transportTo(names.url)),
        ),
      };
    }
    this.#key = recipient.open(Buffer.from(sealedChannelKey, 'base64'));
    return createClient(asChannel({ ...device, volumeId, channelId }, this.#key, device.transport));
  }
}
