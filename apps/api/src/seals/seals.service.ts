import { Injectable } from '@nestjs/common';
import { DEFAULT_POLICY, DEFAULT_RULES, type Policy } from '@keypad/protocol';
import { auditIdOfSeal } from '@keypad/protocol/node';
import type { ChannelCaller } from '../auth/callers.js';
import { Database } from '../database/database.js';
import { sql } from '../database/transaction.js';
import { ContactsService } from '../devices/contacts.service.js';
import type { InputOf, OutputOf } from '../http/endpoint.js';
import { keyRefusal, type KeyRefusal } from '../keys/refusal.js';
import { ReleasePool } from '../keys/release-pool.js';
import { RefusalBudget } from '../limits/refusal-budget.js';
import { DeviceWitnessService, type Position } from '../logs/device-witness.service.js';
import { SealOpener, type NamedSeal } from './seal-opener.js';

const DETAILS = JSON.stringify({ hint: { reason: 'create' }, isBornOffline: true });
const RULES = JSON.stringify(DEFAULT_RULES);

type Outcome = {
  refusal: KeyRefusal | null;
  ids: Buffer[];
  destroyed: Buffer[];
  policy: Partial<Policy> | null;
} & ({ entry_seq: null } | { entry_seq: number; entry_at: string });

const hexes = (ids: Buffer[]) => ids.map((id) => id.toString('hex'));

/**
 * Takes in the keys of files that were born offline. The device may still hold them, so they are stored only together
 * with a lease on them, and only where a release would be allowed. No key is sent back.
 */
@Injectable()
export class SealsService {
  constructor(
    private readonly database: Database,
    private readonly opener: SealOpener,
    private readonly pool: ReleasePool,
    private readonly contacts: ContactsService,
    private readonly witness: DeviceWitnessService,
    private readonly budget: RefusalBudget,
  ) {}

  async handIn(
    channel: ChannelCaller,
    { lease, seals, position }: InputOf<'handInSeals'>['body'],
  ): Promise<OutputOf<'handInSeals'>> {
    this.contacts.note(channel);
    await this.budget.check(channel);
    const byId = new Map(seals.map((seal) => [auditIdOfSeal(channel.volumeId, seal), seal]));
    const named = [...byId].map(([id, seal]) => ({ ...seal, auditId: Buffer.from(id, 'hex') }));
    const seen = this.witness.readReceipt(channel, position);
    const decide = () => this.#decide(channel, lease, named, seen);
    let outcome = await decide();
    if (outcome.refusal === 'behind') await this.witness.checkPosition(channel, seen);
    if (outcome.refusal === 'behind' || outcome.refusal === 'rewrapped') outcome = await decide();
    if (outcome.refusal) {
      if (!this.budget.isSpent(channel)) this.budget.note(channel, named.length);
      throw keyRefusal(outcome.refusal, channel);
    }
    return {
      auditIds: hexes(outcome.ids),
      destroyed: hexes(outcome.destroyed),
      policy: { ...DEFAULT_POLICY, ...outcome.policy },
      position:
        outcome.entry_seq === null
          ? undefined
          : this.witness.receipt(channel, { seq: outcome.entry_seq, at: outcome.entry_at }),
    };
  }

  /** Resolves only after the entry is durable. */
  async #decide(
    channel: ChannelCaller,
    lease: number,
    seals: NamedSeal[],
    seen: Position | undefined,
  ): Promise<Outcome> {
    const { secretIds, keys } = await this.opener.open(channel, seals);
    const order = {
      tenant: channel.tenantId,
      volume: channel.volumeId,
      device: channel.deviceId,
      channel: channel.channelId,
      address: channel.address,
      lease,
      seen_seq: seen?.seq,
      seen_at: seen?.at,
      wanted: seals.map(({ auditId }) => `\\x${auditId.toString('hex')}`),
      fresh_under: secretIds,
      details: DETAILS,
    };
    await this.pool.beforeRelease?.(channel);
    const [outcome] = await this.database.alone<Outcome>(
      'hand_in_seals',
      sql`SELECT * FROM hand_in_seals(${JSON.stringify(order)}, ${keys.map(({ auditId }) => auditId)}, ${keys.map(({ wrapped }) => wrapped)},
        ${keys.map(({ keyId }) => keyId)}, ${DEFAULT_POLICY.keyLifetimeMs}, ${RULES})`,
    );
    return outcome as Outcome;
  }
}
