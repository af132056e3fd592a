import { randomBytes } from 'node:crypto';
import { Recipient, sealTo, Secret } from '@keypad/crypto';
import { auditIdOfSeal, beginDraft, draftTag, extendDraft } from '@keypad/protocol/node';
import { RawDevice } from './raw-device.js';

const boxOf = (publicKey, key) => sealTo(Buffer.from(publicKey, 'base64'), key).toString('base64');

/** The terms for a raw channel's device and volume. */
export const termsOf = ({ address, volumeId }, handedInBefore = undefined) =>
  new RawDevice(address).api.offlineTerms({ body: { volumeId, handedInBefore } });

/** A file's key as a device makes it out of contact. The key is in hex. */
export function bornOffline({ volumeId }, { keyId, publicKey }) {
  const key = Secret.random();
  const seal = { keyId, box: boxOf(publicKey, key) };
  return { seal, auditId: auditIdOfSeal(volumeId, seal), key: key.bytes.toString('hex') };
}

export const handIn = (channel, files, more = {}) =>
  channel.api.handInSeals({
    body: { lease: ++channel.lastLease, seals: files.map(({ seal }) => seal), ...more },
  });

/** A batch that names one new file, as it lies on the disk while it is still open. The key is in hex. */
export function newDraft({ volumeId }, draftKey, name) {
  const key = Secret.random();
  const record = {
    op: 'link',
    type: 'file',
    id: randomBytes(24).toString('hex'),
    parent: '0'.repeat(48),
    name: Buffer.from(name).toString('base64'),
  };
  const batch = { nonce: randomBytes(16).toString('hex'), parents: [], records: [record] };
  const tag = draftTag(key, extendDraft(beginDraft(volumeId, batch), record)).toString('base64');
  return { batch: { ...batch, draft: { box: boxOf(draftKey, key), tag } }, key: key.bytes.toString('hex') };
}

/** Appends the batches, and gives the keys of their drafts in hex. */
export async function openDrafts(channel, ...batches) {
  const recipient = new Recipient();
  const { sealedDraftKeys } = await (channel.names ?? channel).api.appendNames({
    body: { batches, recipient: recipient.publicKey.toString('base64') },
  });
  const keys = recipient.open(Buffer.from(sealedDraftKeys, 'base64'));
  return keys.bytes.toString('hex').match(/.{64}/g);
}
