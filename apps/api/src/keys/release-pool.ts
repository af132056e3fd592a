import { Injectable } from '@nestjs/common';
import { DEFAULT_POLICY, DEFAULT_RULES, ServiceError, type Policy } from '@keypad/protocol';
import type { ChannelCaller } from '../auth/callers.js';
import { Database } from '../database/database.js';
import { sql } from '../database/transaction.js';
import type { InputOf } from '../http/endpoint.js';
import type { Position } from '../logs/device-witness.service.js';
import { Runtime } from '../startup/runtime.js';
import type { KeyRefusal } from './refusal.js';
import type { StoredKey } from './wrapping.js';

/** A second group can work while the first waits for the disk; more would only make each smaller. */
const GROUPS_AT_ONCE = 2;
const MAX_KEYS_IN_GROUP = 4096;
/** Each holds a lock, and PostgreSQL has room for only a few thousand. */
const MAX_ORDERS_IN_GROUP = 128;
const MAX_WAITING = 2000;
/** After this long a group is taken to be stuck behind a lock, and stops holding up the others. */
const STUCK_MS = 250;
const RULES = JSON.stringify(DEFAULT_RULES);

export type KeyRequest = Pick<
  InputOf<'releaseKeys'>['body'],
  'lease' | 'auditIds' | 'prefetch' | 'fresh' | 'hint' | 'journey'
>;

export interface ReleaseOrder {
  channel: ChannelCaller;
  request: KeyRequest;
  fresh?: StoredKey[];
  /** The last entry that the device was told of. */
  seen?: Position;
  /** Left out for a laptop or a drive, which needs a grant. A companion needs a pairing instead. */
  companionAsks?: 'hoard' | 'presence-key';
  /** A refusal is not logged, as the device is past its budget for those. */
  isQuiet?: boolean;
}

export type Decision =
  | { refusal: 'journey-forbidden' | 'journey-without-presence' | 'journey-outside-networks' }
  | { refusal: 'journey-too-long'; policy: Partial<Policy> }
  | { refusal: KeyRefusal }
  | { refusal: null; ids: null; escrow: string }
  | {
      refusal: null;
      ids: Buffer[];
      keys: Buffer[];
      layers: string[];
      escrow: string;
      policy: Partial<Policy>;
      presence: number | null;
      entry_seq: number;
      entry_at: string;
      exposure_version: string | null;
    };

interface Waiter extends ReleaseOrder {
  resolve(decision: Decision): void;
  reject(error: unknown): void;
}

const bytea = (hex: string) => `\\x${hex}`;

function encode({ channel, request, fresh, seen, companionAsks, isQuiet }: ReleaseOrder, place: number) {
  const wanted = new Set(fresh?.map((key) => key.auditId.toString('hex')) ?? request.auditIds);
  const { journey } = request;
  return {
    place,
    tenant: channel.tenantId,
    volume: channel.volumeId,
    device: channel.deviceId,
    channel: channel.channelId,
    address: channel.address,
    lease: request.lease,
    seen_seq: seen?.seq,
    seen_at: seen?.at,
    wanted: [...wanted].map(bytea),
    // A prefetched decoy is left out with no entry, so a journey has to ask for each of its keys.
    prefetch: [...new Set(journey ? [] : request.prefetch)].filter((id) => !wanted.has(id)).map(bytea),
    fresh: fresh?.map((key) => bytea(key.wrapped.toString('hex'))),
    fresh_under: fresh?.[0]?.secretIds,
    companion_asks: companionAsks,
    default_hoard_ms: companionAsks && DEFAULT_POLICY.hoardMs,
    is_quiet: isQuiet,
    journey_id: journey?.journeyId,
    journey_nodes: journey?.nodeIds,
    journey_ms: journey?.lengthMs,
    default_journey_ms: journey && DEFAULT_POLICY.journeyMs,
    // Text within the JSON: PostgreSQL can store some of what a device may say, and not parse it.
    details: JSON.stringify({
      hint: request.hint,
      ...(companionAsks === 'hoard' && { isHoard: true }),
      ...(journey && { journey: { journeyId: journey.journeyId, nodeIds: journey.nodeIds } }),
    }),
  };
}

/** Group commit. A lone request goes at once, and those that arrive meanwhile share the next transaction. */
@Injectable()
export class ReleasePool {
  /** By tenant, the one that has waited longest for its turn first. */
  readonly #waiting = new Map<string, Waiter[]>();
  readonly #running = new Set<Waiter[]>();
  /** Set by the record of revocations. It returns a promise if the database must first be told of one. */
  beforeRelease: ((channel: ChannelCaller) => Promise<void> | undefined) | undefined;

  constructor(
    private readonly database: Database,
    private readonly runtime: Runtime,
  ) {}

  /** Resolves only after the decision's entry is durable. */
  async decide(order: ReleaseOrder): Promise<Decision> {
    const replaying = this.beforeRelease?.(order.channel);
    if (replaying) await replaying;
    return new Promise((resolve, reject) => {
      const waiter = { ...order, resolve, reject };
      if (!this.runtime.settings.groupCommit) void this.#commit([waiter]);
      else this.#enqueue(waiter);
    });
  }

  #enqueue(waiter: Waiter): void {
    const queue = this.#waiting.get(waiter.channel.tenantId) ?? [];
    if (queue.length >= MAX_WAITING)
      throw new ServiceError(
        'throttled',
        'This organisation has too many requests for keys under way',
        'Try again shortly.',
      );
    queue.push(waiter);
    this.#waiting.set(waiter.channel.tenantId, queue);
    this.#startGroups();
  }

  /** Tenants take turns, so one's backlog delays another by a group at most. */
  #nextGroup(): Waiter[] {
    const group: Waiter[] = [];
    let keys = 0;
    // A tenant that is put back comes round again in this loop.
    for (const [tenantId, queue] of this.#waiting) {
      if (keys >= MAX_KEYS_IN_GROUP || group.length >= MAX_ORDERS_IN_GROUP) break;
      const waiter = queue.shift() as Waiter;
      group.push(waiter);
      keys += waiter.request.auditIds.length + waiter.request.prefetch.length + waiter.request.fresh;
      this.#waiting.delete(tenantId);
      if (queue.length > 0) this.#waiting.set(tenantId, queue);
    }
    return group;
  }

  #startGroups(): void {
    while (this.#waiting.size > 0 && this.#running.size < GROUPS_AT_ONCE) {
      const group = this.#nextGroup();
      const makeWay = () => {
        clearTimeout(stuck);
        this.#running.delete(group);
        this.#startGroups();
      };
      const stuck = setTimeout(makeWay, STUCK_MS);
      this.#running.add(group);
      void this.#commit(group).then(makeWay);
    }
  }

  async #commit(group: Waiter[]): Promise<void> {
    try {
      const statement = sql`
        WITH decided AS (SELECT * FROM release_keys(${JSON.stringify(group.map(encode))}, ${DEFAULT_POLICY.keyLifetimeMs}, ${RULES}))
        SELECT *, exposure_version((${group.map(({ channel }) => channel.tenantId)}::uuid[])[place + 1], (${group.map(({ channel }) => channel.volumeId)}::uuid[])[place + 1])
        FROM decided`;
      for (const decision of await this.database.alone<Decision & { place: number }>(
        'release_keys',
        statement,
      ))
        group[decision.place]?.resolve(decision);
    } catch (error) {
      // One bad order must not fail its neighbours. Had the group committed after all, its lease numbers are now refused.
      if (group.length > 1 && !(error instanceof ServiceError))
        await Promise.all(group.map((waiter) => this.#commit([waiter])));
      else for (const waiter of group) waiter.reject(error);
    }
  }
}
