import { Injectable } from '@nestjs/common';
import type { DeviceCaller } from '../auth/callers.js';
import type { InputOf, OutputOf } from '../http/endpoint.js';
import { ReleaseGate } from '../keys/release-gate.js';

@Injectable()
export class HoardsService {
  constructor(private readonly gate: ReleaseGate) {}

  async hoard(
    companion: DeviceCaller,
    { storeId, volumeId, ...request }: InputOf<'hoardKeys'>['body'],
  ): Promise<OutputOf<'hoardKeys'>> {
    const lease = await this.gate.hoard(
      { ...companion, volumeId, channelId: storeId },
      { ...request, prefetch: [], hint: { reason: request.fresh > 0 ? 'create' : 'prefetch' } },
    );
    if (!lease) return { auditIds: [], lifetimeMs: 0 };
    const { policy, ...released } = lease;
    return { ...released, lifetimeMs: policy.keyLifetimeMs ?? 0 };
  }
}
