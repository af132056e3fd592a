import { Injectable } from '@nestjs/common';
import { DEFAULT_POLICY, journeyRefusal, ServiceError, type Policy } from '@keypad/protocol';
import type { ChannelCaller } from '../auth/callers.js';
import { Vault } from '../custody/vault.js';
import { RefusalBudget } from '../limits/refusal-budget.js';
import { DeviceWitnessService } from '../logs/device-witness.service.js';
import { KeyStore } from './key-store.js';
import { presenceKey } from './presence.js';
import { keyRefusal } from './refusal.js';
import { ReleasePool, type Decision, type KeyRequest, type ReleaseOrder } from './release-pool.js';
import { sealForRecipient } from './sealing.js';

type SealedRequest = KeyRequest & { recipient: string; position?: string };

/** Keys under one logged lease. Its length is `journeyMs` if that is set, and otherwise the policy's key lifetime. */
interface Lease {
  auditIds: string[];
  sealedKeys: string;
  presenceGeneration?: number;
  policy: Partial<Policy>;
  journeyMs?: number;
  position: string;
  exposureVersion?: string;
}

/** A presence key opens no file, so it has no lease and no entry. */
const NO_KEYS: KeyRequest = { lease: 0, auditIds: [], prefetch: [], fresh: 0, hint: { reason: 'prefetch' } };

function refusal(decision: Exclude<Decision, { refusal: null }>, channel: ChannelCaller): ServiceError {
  if (decision.refusal === 'journey-forbidden') return journeyRefusal.forbidden();
  if (decision.refusal === 'journey-without-presence') return journeyRefusal.requiresPresence();
  if (decision.refusal === 'journey-outside-networks') return journeyRefusal.tiedToNetworks();
  if (decision.refusal === 'journey-too-long')
    return journeyRefusal.tooLong(decision.policy.journeyMs ?? DEFAULT_POLICY.journeyMs);
  return keyRefusal(decision.refusal, channel);
}

/**
 * The only way by which a volume's keys leave the service, to a laptop, a drive or a companion. Nothing leaves before
 * the pool's decision is committed. A refusal is committed too, and only then thrown. Call it outside a transaction.
 * A companion's store stands in for its channel.
 */
@Injectable()
export class ReleaseGate {
  constructor(
    private readonly keys: KeyStore,
    private readonly vault: Vault,
    private readonly pool: ReleasePool,
    private readonly witness: DeviceWitnessService,
    private readonly budget: RefusalBudget,
  ) {}

  async release(channel: ChannelCaller, request: SealedRequest): Promise<Lease> {
    await this.budget.check(channel);
    const lease = await this.#lease(channel, request, async () => ({
      fresh: request.fresh > 0 ? await this.keys.generate(channel, request.fresh) : undefined,
    }));
    if (!lease) throw refusal({ refusal: 'unknown-key' }, channel);
    return lease;
  }

  /** Resolves with nothing if the companion may hoard, but none of these keys. */
  hoard(store: ChannelCaller, request: SealedRequest): Promise<Lease | undefined> {
    return this.#lease(store, request, async () => ({
      companionAsks: 'hoard',
      isQuiet: this.budget.isSpent(store),
      // A volume that takes no new keys now gives none, and the companion's other volumes go on.
      fresh:
        request.fresh > 0 ? await this.keys.generate(store, request.fresh).catch(() => undefined) : undefined,
    }));
  }

  /** Resolves with nothing while the key may not leave or cannot be opened, so that the companion still hears of revocations. */
  async presenceKey(
    store: ChannelCaller,
    generation: number,
    recipient: string,
  ): Promise<string | undefined> {
    const decision = await this.pool
      .decide({ channel: store, request: NO_KEYS, companionAsks: 'presence-key' })
      .catch((error: unknown) => {
        if (!(error instanceof ServiceError)) throw error;
      });
    if (decision?.refusal !== null) return undefined;
    using escrowKey = this.vault.peek(store.tenantId, decision.escrow);
    using key = escrowKey && presenceKey(escrowKey, generation);
    return key && sealForRecipient(recipient, key);
  }

  async #lease(
    channel: ChannelCaller,
    request: SealedRequest,
    prepare: () => Promise<Pick<ReleaseOrder, 'fresh' | 'companionAsks' | 'isQuiet'>>,
  ): Promise<Lease | undefined> {
    const seen = this.witness.readReceipt(channel, request.position);
    const decide = async () => this.pool.decide({ channel, request, seen, ...(await prepare()) });
    let decision = await decide();
    if (decision.refusal === 'behind') await this.witness.checkPosition(channel, seen);
    if (decision.refusal === 'behind' || decision.refusal === 'rewrapped') decision = await decide();
    if (decision.refusal) {
      if (!this.budget.isSpent(channel)) this.budget.note(channel, request.auditIds.length);
      throw refusal(decision, channel);
    }
    if (!decision.ids) return undefined;

    const { ids, keys: wrapped, layers, escrow: escrowId, presence, policy } = decision;
    const keys = ids.map((auditId, index) => ({
      auditId,
      wrapped: wrapped[index] as Buffer,
      secretIds: layers[index]?.split(' ') ?? [],
    }));
    return {
      auditIds: ids.map((auditId) => auditId.toString('hex')),
      ...(await this.keys.seal(channel, { keys, escrowId, presence }, request.recipient)),
      policy,
      journeyMs: request.journey?.lengthMs,
      position: this.witness.receipt(channel, { seq: decision.entry_seq, at: decision.entry_at }),
      exposureVersion: decision.exposure_version ?? undefined,
    };
  }
}
