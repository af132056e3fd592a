import { Injectable } from '@nestjs/common';

import { accessRefusal, DEFAULT_POLICY, ServiceError, type VolumeAccess } from '@keypad/protocol';
import type { ChannelCaller } from '../auth/callers.js';
import { withheld } from '../custody/secret-records.js';
import { Database } from '../database/database.js';

import { sql } from '../database/transaction.js';
import { ContactsService } from '../devices/contacts.service.js';
import type { InputOf, OutputOf } from '../http/endpoint.js';

import { RefusalBudget } from '../limits/refusal-budget.js';
import { DeviceWitnessService } from '../logs/device-witness.service.js';

import { openGap } from './gap-ends.service.js';
import { KeyStore } from './key-store.js';
import { ReleasePool, type Decision } from './release-pool.js';

type ReleaseRequest = InputOf<'releaseKeys'>['body'];
type Release = OutputOf<'releaseKeys'>;

/** A device is not told that it met a decoy or a limit. */
function refusal(reason: NonNullable<Decision['refusal']>, channel: ChannelCaller): ServiceError {
  if (reason === 'limit' || reason === 'behind') return accessRefusal('suspended', channel);
  if (reason === 'key-deleted' || reason === 'class-suspended') return withheld(reason);
  if (reason === 'rewrapped')
    return new ServiceError('unavailable', "The volume's keys are being wrapped anew", 'Try again.');
  if (reason === 'network-not-allowed')
    return new ServiceError(
      reason,
      `This device may not ask for keys from ${channel.address}`,
      'Join an allowed network, or ask an administrator.',
    );
  if (reason === 'lease-reused')
    return new ServiceError(reason, 'This lease number was used before', 'A retry is a new lease.');
  if (reason !== 'unknown-key') return accessRefusal(reason, channel);
  return new ServiceError(
    reason,
    'The service holds no key for this file',
    'Check that the file belongs to this volume.',
  );
}

@Injectable()
export class LeasesService {
  constructor(
    private readonly database: Database,
    private readonly keys: KeyStore,
    private readonly pool: ReleasePool,
    private readonly contacts: ContactsService,
    private readonly witness: DeviceWitnessService,
    private readonly budget: RefusalBudget,
  ) {}

  /** Nothing leaves before the commit. A refusal is committed too, and only then thrown. */
  async release(channel: ChannelCaller, request: ReleaseRequest): Promise<Release> {
    this.contacts.note(channel);
    await this.budget.check(channel);
    const seen = this.witness.readReceipt(channel, request.position);
    const decide = async () =>
      this.pool.decide({
        channel,
        request,
        seen,
        fresh: request.fresh > 0 ? await this.keys.generate(channel, request.fresh) : undefined,
      });
    let decision = await decide();
    if (decision.refusal === 'behind') await this.witness.checkPosition(channel, seen);
    if (decision.refusal === 'behind' || decision.refusal === 'rewrapped') decision = await decide();
    if (decision.refusal) this.budget.note(channel, request.auditIds.length);
    if (decision.refusal) throw refusal(decision.refusal, channel);

    const { ids, keys: wrapped, layers, escrow: escrowId, presence } = decision;
    const keys = ids.map((auditId, index) => ({
      auditId,
      wrapped: wrapped[index] as Buffer,
      secretIds: layers[index]?.split(' ') ?? [],
    }));
    return {
      auditIds: ids.map((auditId) => auditId.toString('hex')),
      ...(await this.keys.seal(channel, { keys, escrowId, presence }, request.recipient)),
      policy: { ...DEFAULT_POLICY, ...decision.policy },
      position: this.witness.receipt(channel, { seq: decision.entry_seq, at: decision.entry_at }),
    };
  }

  /** Taken from a revoked device too: its time says what it is worth. */
  async confirm(channel: ChannelCaller, { leases, checkpoint, gapQuery }: InputOf<'confirmErasure'>['body']) {
    this.contacts.note(channel);
    const updates = checkpoint === undefined ? {} : await this.witness.update(channel, checkpoint);
    if (leases.length > 0) await this.budget.check(channel);
    const { tenantId, volumeId, deviceId, channelId, address } = channel;
    const [standing] = await this.database.alone<{
      access: VolumeAccess;
      is_shared: boolean;
      gap: string | null;
    }>(
      gapQuery ? 'check_in_and_find_gap' : 'check_in',
      sql`SELECT *, ${gapQuery ? openGap(channel, gapQuery) : sql`NULL`} AS gap FROM check_in(${tenantId}, ${volumeId}, ${deviceId}, ${channelId}, ${address}, ${leases})`,
    );
    const access = standing?.access ?? 'no-grant';
    if (access !== 'granted' && leases.length > 0) this.budget.note(channel, leases.length);
    return {
      access,
      isShared: standing?.is_shared ?? false,
      ...updates,
      hasOpenGap: standing?.gap ? (true as const) : undefined,
    };
  }
}
