import { Injectable } from '@nestjs/common';

import { DEFAULT_POLICY, type VolumeAccess } from '@keypad/protocol';
import type { ChannelCaller } from '../auth/callers.js';
import { Database } from '../database/database.js';

import { sql } from '../database/transaction.js';
import { ContactsService } from '../devices/contacts.service.js';
import type { InputOf, OutputOf } from '../http/endpoint.js';

import { RefusalBudget } from '../limits/refusal-budget.js';
import { DeviceWitnessService } from '../logs/device-witness.service.js';

import { openGap } from './gap-ends.service.js';
import { ReleaseGate } from './release-gate.js';

@Injectable()
export class LeasesService {
  constructor(
    private readonly database: Database,
    private readonly gate: ReleaseGate,
    private readonly contacts: ContactsService,
    private readonly witness: DeviceWitnessService,
    private readonly budget: RefusalBudget,
  ) {}

  async release(
    channel: ChannelCaller,
    request: InputOf<'releaseKeys'>['body'],
  ): Promise<OutputOf<'releaseKeys'>> {
    this.contacts.note(channel);
    const lease = await this.gate.release(channel, request);
    return { ...lease, policy: { ...DEFAULT_POLICY, ...lease.policy } };
  }

  /** Taken from a revoked device too: its time says what it is worth. */
  async confirm(
    channel: ChannelCaller,
    { leases, checkpoint, gapQuery, writer }: InputOf<'confirmErasure'>['body'],
  ) {
    this.contacts.note(channel);
    const updates = checkpoint === undefined ? {} : await this.witness.update(channel, checkpoint);
    if (leases.length > 0 || writer) await this.budget.check(channel);
    const { tenantId, volumeId, deviceId, channelId, address } = channel;
    const [standing] = await this.database.alone<{
      access: VolumeAccess;
      is_shared: boolean;
      gap: string | null;
      exposure_version: string | null;
    }>(
      gapQuery ? 'check_in_and_find_gap' : 'check_in',
      // The list is worked out from the row of check_in, so the writer's entry follows the confirmation. With no writer there is none.
      sql`SELECT *, exposure_version(${tenantId}, ${volumeId}), ${gapQuery ? openGap(channel, gapQuery) : sql`NULL`} AS gap,
          log_writer(${tenantId}, ${volumeId}, ${deviceId}, ${channelId}, ${address}, ${writer && JSON.stringify(writer)})
        FROM check_in(${tenantId}, ${volumeId}, ${deviceId}, ${channelId}, ${address}, ${leases})`,
    );
    const access = standing?.access ?? 'no-grant';
    if (access !== 'granted' && leases.length > 0) this.budget.note(channel, leases.length);
    if (access !== 'granted' && writer) this.budget.note(channel);
    return {
      access,
      isShared: standing?.is_shared ?? false,
      exposureVersion: standing?.exposure_version ?? undefined,
      ...updates,
      openGap: standing?.gap ?? undefined,
    };
  }
}
