import { Injectable } from '@nestjs/common';
import { constantTimeEqual, KEY_BYTES, Recipient, Secret } from '@keypad/crypto';
import type { NameBatch } from '@keypad/protocol';
import { beginDraft, draftTag, extendDraft } from '@keypad/protocol/node';
import { pace } from '../jobs/pace.js';
import { openSealedKey } from '../secrets/sealed-key.js';
import { ServiceSecrets } from '../secrets/service-secrets.js';
import type { VolumeAddress } from './name-store.js';

/** A batch that was still open when its process died, with its sealed key and the tag that this key made over its records. */
type Draft = NameBatch & { box: string; tag: string };

/**
 * Opens the keys of drafts. The tag covers the volume and every record, and only the batch's key can make it. So a box
 * opens for nobody who submits other names with it, or submits it to another volume. Each tenant has a key of its own.
 */
@Injectable()
export class Drafts {
  constructor(private readonly secrets: ServiceSecrets) {}

  publicKey(tenantId: string): string {
    using recipient = this.#recipient(tenantId);
    return recipient.publicKey.toString('base64');
  }

  /** The keys end to end, with zeros for a draft that does not match. Call it only for batches that are committed to this volume's log. */
  async open({ tenantId, volumeId }: VolumeAddress, drafts: Draft[]): Promise<Secret> {
    using recipient = this.#recipient(tenantId);
    const keys = new Secret(drafts.length * KEY_BYTES);
    for (const [index, draft] of drafts.entries()) {
      await pace();
      const hash = draft.records.reduce(extendDraft, beginDraft(volumeId, draft));
      using key = openSealedKey(recipient, draft.box);
      if (key && constantTimeEqual(draftTag(key, hash), Buffer.from(draft.tag, 'base64')))
        key.bytes.copy(keys.bytes, index * KEY_BYTES);
    }
    return keys;
  }

  #recipient(tenantId: string): Recipient {
    using seed = this.secrets.draftSeed(tenantId);
    return new Recipient(seed);
  }
}
