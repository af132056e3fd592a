import { KEY_BYTES, Recipient, sealTo, Secret } from '@keypad/crypto';
import {
  NAME_LOCK_BYTES,
  openKeys,
  type AppendedNames,
  type KeyOrder,
  type ReleasedKeys,
  type StoredBatch,
} from '@keypad/keyring';
import type { Hint, VolumeAccess } from '@keypad/protocol';
import { lockTag, MAX_WANTED } from '../companion/calls.js';
import type { CompanionClient } from './companion-client.js';
import type { Paired } from './pairing-file.js';

/** A fresh key that is leased and not used is gone from the companion's small stock for good. */
const MAX_FRESH = 2;

export interface ChannelName {
  volumeId: string;
  channelId: string;
  gateway: 'webdav' | undefined;
}

/** What the service does for one volume, as far as a companion can do it. */
export class CompanionLink {
  constructor(
    readonly paired: Paired,
    readonly client: CompanionClient,
    private readonly channel: ChannelName,
  ) {}

  async release(
    lease: number,
    order: KeyOrder,
    hint: Hint,
    mayBePartial: boolean,
    signal: AbortSignal,
  ): Promise<ReleasedKeys & { requiresPresence: boolean }> {
    using recipient = new Recipient();
    const wanted =
      'fresh' in order
        ? { auditIds: [], prefetch: [], fresh: Math.min(order.fresh, MAX_FRESH) }
        : { prefetch: [], ...order, fresh: 0 };
    const body = {
      ...this.channel,
      ...wanted,
      lease,
      hint,
      mayBePartial,
      recipient: recipient.publicKey.toString('base64'),
    };
    const { auditIds, sealedKeys, ...rest } = await this.client.call('release', body, signal);
    return { ...rest, keys: openKeys(recipient, sealedKeys, auditIds) };
  }

  async confirm(leases: number[], signal: AbortSignal): Promise<VolumeAccess> {
    return (await this.client.call('confirm', { ...this.channel, leases }, signal)).access;
  }

  async appendNames(batches: StoredBatch[], signal: AbortSignal): Promise<AppendedNames> {
    using recipient = new Recipient();
    const { sealedKeys, policy } = await this.client.call(
      'names',
      { ...this.channel, batches, recipient: recipient.publicKey.toString('base64') },
      signal,
    );
    const locked = batches.filter(({ lock }) => lock !== undefined).map(({ nonce }) => nonce);
    return {
      policy,
      keys: sealedKeys === undefined ? new Map<string, Secret>() : openKeys(recipient, sealedKeys, locked),
    };
  }

  /** Adds a second way to open a batch's lock, which the companion takes only once it has logged that batch. */
  extendLock(lock: string, hash: string, key: Secret): string {
    using contents = new Secret(2 * KEY_BYTES);
    contents.bytes.set(key.bytes);
    contents.bytes.set(lockTag(this.channel.volumeId, hash), KEY_BYTES);
    return Buffer.concat([
      Buffer.from(lock, 'base64').subarray(0, NAME_LOCK_BYTES),
      sealTo(Buffer.from(this.paired.boxKey, 'base64'), contents),
    ]).toString('base64');
  }

  async unwrap(sealedKeys: string, generation: number, signal: AbortSignal): Promise<string> {
    return (await this.client.call('unwrap', { ...this.channel, generation, sealedKeys }, signal)).sealedKeys;
  }

  /** With `waits`, it answers once it has tried to hoard them. */
  async want(
    auditIds: string[],
    { waits, arePinned }: { waits: boolean; arePinned?: true },
    signal: AbortSignal,
  ): Promise<{ hoarded: number }> {
    let hoarded = 0;
    for (let at = 0; at === 0 || at < auditIds.length; at += MAX_WANTED) {
      const pins = arePinned && (at === 0 ? ('first' as const) : ('more' as const));
      const body = { ...this.channel, auditIds: auditIds.slice(at, at + MAX_WANTED), waits, pins };
      hoarded += (await this.client.call('want', body, signal)).hoarded;
    }
    return { hoarded };
  }
}
