import { Injectable } from '@nestjs/common';
import {
  accessRefusal,
  DEFAULT_POLICY,
  LIMITS,
  ServiceError,
  type NameBatch,
  type Policy,
  type VolumeAccess,
} from '@keypad/protocol';
import { batchHash } from '@keypad/protocol/node';
import type { ChannelCaller } from '../auth/callers.js';

import { Database } from '../database/database.js';
import { sql } from '../database/transaction.js';
import type { InputOf } from '../http/endpoint.js';
import { sealForRecipient } from '../keys/sealing.js';
import { ENTRY_BYTES } from '../limits/request-cost.js';
import { Drafts } from './drafts.js';
import { KeyGenerator } from './key-generator.js';
import { indexRows } from './known-names.js';
import { Standing } from './standing.js';
import { Runtime } from '../startup/runtime.js';

interface Outcome {
  refusal: Exclude<VolumeAccess, 'granted'> | 'unknown-parent' | null;
  policy: Partial<Policy> | null;
}

@Injectable()
export class NamesService {
  constructor(
    private readonly database: Database,
    private readonly generator: KeyGenerator,
    private readonly drafts: Drafts,
    private readonly standing: Standing,
    private readonly runtime: Runtime,
  ) {}

  /** The records are committed first, and the identity comes from them and never from the device: a lie earns a useless key. */
  async append(channel: ChannelCaller, { batches, recipient }: InputOf<'appendNames'>['body']) {
    const { tenantId, volumeId } = channel;
    if (batches.some(({ draft, extract }) => draft && extract))
      throw new ServiceError(
        'invalid-request',
        'batches: a batch has a draft or asks for the key of its lock, not both',
      );
    // In one database the grant is checked in the same round trip.
    const told = this.runtime.peer && (await this.standing.of(channel));
    if (told && told.access !== 'granted') throw accessRefusal(told.access, channel);
    const outcome = await this.#log(channel, batches, told ? 'granted' : 'unchecked');
    if (outcome?.refusal === 'unknown-parent')
      throw new ServiceError(
        'unknown-parent',
        "A batch follows one that is not in the volume's name log",
        'Send the earlier batches first.',
      );
    if (outcome?.refusal !== null) throw accessRefusal(outcome?.refusal ?? 'no-grant', channel);

    const policy = { ...DEFAULT_POLICY, ...outcome.policy, ...told?.policy };
    if (recipient === undefined) return { policy };
    const locked = batches.filter(({ extract }) => extract).map(batchHash);
    const drafts = batches.flatMap(({ draft, ...batch }) => (draft ? { ...batch, ...draft } : []));
    using keys = locked.length > 0 ? await this.generator.extract(tenantId, volumeId, locked) : undefined;
    using draftKeys = drafts.length > 0 ? await this.drafts.open(channel, drafts) : undefined;
    return {
      policy,
      sealedKeys: keys && sealForRecipient(recipient, keys),
      sealedDraftKeys: draftKeys && sealForRecipient(recipient, draftKeys),
    };
  }

  /** A volume that the database has forgotten is no reason to hold up the companion's other logs. */
  async relay(channel: ChannelCaller, { storeId, batches }: InputOf<'relayNames'>['body']) {
    const { access } = await this.standing.of({
      ...channel,
      storeId,
      bytes: JSON.stringify(batches).length + batches.length * ENTRY_BYTES,
    });
    if (access === 'granted') await this.#log({ ...channel, channelId: storeId }, batches, 'relayed');
    return {};
  }

  async #log(
    { tenantId, volumeId, deviceId, channelId, address }: ChannelCaller,
    batches: NameBatch[],
    origin: 'unchecked' | 'granted' | 'relayed',
  ): Promise<Outcome | undefined> {
    const hashed = batches.map(({ nonce, parents, records }) => ({
      nonce,
      parents,
      hash: batchHash({ nonce, parents, records }),
      // Text within the JSON: PostgreSQL can store some of what a device may say, and not parse it.
      records: JSON.stringify(records),
      names: indexRows(records),
    }));
    const [outcome] = await this.database.alone<Outcome>(
      'append_names',
      // A lock's key must not leave for a name that a crash could take back.
      sql`SELECT refusal, policy FROM require_durable_commits(), append_names(${tenantId}, ${volumeId}, ${deviceId}, ${channelId}, ${address}, ${JSON.stringify(hashed)}, ${LIMITS.recordsPerBatch}, ${origin})`,
    );
    return outcome;
  }
}
