import { Injectable } from '@nestjs/common';
import { ServiceError, type BootClaim } from '@keypad/protocol';
import { forgetOldBoots, noteBoots } from '../alerts/clones.js';
import type { DeviceCaller } from '../auth/callers.js';
import { Database } from '../database/database.js';
import { sql } from '../database/transaction.js';
import { recordContacts } from '../devices/contacts.service.js';
import type { InputOf } from '../http/endpoint.js';
import { accessOf } from '../devices/access.js';
import { RefusalBudget } from '../limits/refusal-budget.js';
import { Runtime } from '../startup/runtime.js';
import { DeviceWitnessService } from '../logs/device-witness.service.js';
import { ServiceSecrets } from '../secrets/service-secrets.js';
import { findOpenGap } from './gap-ends.service.js';
import { endJourneysOfEarlierBoots } from './journey-records.js';
import { appendKeyEntry, originOf } from './key-log.js';
import { sealForRecipient } from './sealing.js';

/**
 * A machine can sleep for any time between reading its uptime and sending it, so counting back from the entry's time can
 * make an old boot look new. Counting back from a time that the device had been given before the reading cannot.
 */
function earliestBoot(
  { uptimeMs }: BootClaim,
  given: (string | undefined)[],
  now: string,
): { bootedAfter?: number } {
  const times = given.flatMap((time) => (time === undefined ? [] : Date.parse(time)));
  if (times.length === 0) return {};
  return { bootedAfter: Math.max(0, Math.min(Math.max(...times), Date.parse(now)) - uptimeMs) };
}

@Injectable()
export class ChannelsService {
  constructor(
    private readonly database: Database,
    private readonly secrets: ServiceSecrets,
    private readonly witness: DeviceWitnessService,
    private readonly budget: RefusalBudget,
    private readonly runtime: Runtime,
  ) {}

  /** A channel needs no grant. It gives no keys by itself, and lets each refusal be logged with its files. */
  async open(
    device: DeviceCaller,
    {
      channelId,
      volumeId,
      recipient,
      boot,
      claimedAfter,
      lockId,
      gateway,
      companionChannelId,
      writesOffline,
      agentVersion,
      position,
      checkpoint,
    }: InputOf<'openChannel'>['body'],
  ) {
    const channel = { ...device, volumeId, channelId };
    await this.budget.check(channel);
    // Before the channel's own entry, which could take the number of a lost one.
    const seen = this.witness.readReceipt(channel, position);
    await this.witness.checkPosition(channel, seen);
    const updates = checkpoint === undefined ? {} : await this.witness.update(channel, checkpoint);
    return this.database.inTenant(device.tenantId, async (tx) => {
      if (!(await tx.first(sql`SELECT FROM volumes WHERE volume_id = ${volumeId}`))) {
        throw new ServiceError(
          'not-found',
          `The volume ${volumeId} is not known in this device's organisation`,
          'Open it on a device that is enrolled where the volume was made.',
        );
      }
      if (
        !(await appendKeyEntry(tx, volumeId, {
          kind: 'channel',
          ...originOf(channel),
          ...boot,
          ...earliestBoot(boot, [claimedAfter, seen?.at], await tx.now()),
          lockId,
          gateway,
          companionChannelId,
          writesOffline,
        }))
      ) {
        throw new ServiceError('conflict', 'This channel was opened before', 'Open one under a new ID.');
      }
      await recordContacts(tx, [device.deviceId], agentVersion);
      await forgetOldBoots(tx, device.deviceId);
      await noteBoots(tx, [channel]);
      await endJourneysOfEarlierBoots(tx, device.deviceId, boot);
      if ((await accessOf(tx, channel)) !== 'granted') this.budget.note(channel);
      using channelKey = this.secrets.channelKey(channel);
      using namesKey = this.runtime.peer?.channelKey(channel);
      const url = this.runtime.settings.peer?.publicUrl;
      const names =
        namesKey && url ? { url, sealedChannelKey: sealForRecipient(recipient, namesKey) } : undefined;
      return {
        sealedChannelKey: sealForRecipient(recipient, channelKey),
        names,
        ...updates,
        openGap: await findOpenGap(tx, device, { machine: boot.machine, volumeIds: [] }),
      };
    });
  }
}
