import type { Attestable } from './entries.js';
import { isoTime, type Caveat, type CaveatCode, type CompanionState } from './report.js';

/** What a report has found beside its files. Each field can keep the verdict from being clear. */
export interface Doubts {
  /** The incident on which an administrator can answer questions. */
  incidentId: string | undefined;
  hasVolume: boolean;
  isRevoked: boolean;
  /** Set if something pointed to the loss before the time that the report was given. */
  firstSign: { at: number; what: keyof typeof SIGNS } | undefined;
  hasGapAfterLoss: boolean;
  gapOpenFor: string[];
  gapOpenForCompanions: string[];
  /** How many other enrollments of the lost machine can still get keys. */
  otherEnrollments: number;
  companions: { deviceId: string; state: CompanionState; isVouched: boolean }[];
  /** Other devices whose keys count only because nobody has vouched for them. */
  unvouched: string[];
  spareKeys: number;
  hasOriginals: boolean;
  servedOverWebdav: number;
  /** Devices of the same volumes that were lost earlier, at a time that nobody recorded. */
  untimedLosses: string[];
}

const SIGNS = {
  'recorded-loss': 'the incident records the loss at',
  notice: 'the loss was reported at',
  revocation: 'the device was revoked at',
  alarm: 'the device raised an alarm that is still open at',
};

/** What an administrator puts on record to settle a caveat that no log can settle. */
export const ATTESTATIONS: Record<Attestable, string> = {
  'companion-gap-open':
    'Each companion that had not ended the gap was wiped before the loss, or was unpaired by then and stayed with its owner',
  'spare-keys': 'The owner made no file while the device was out of contact',
  'originals-on-disk': "The disk's free space was wiped or trimmed before the loss",
  'served-over-webdav': "The WebDAV client's cache was wiped before the loss",
};

export const plural = (amount: number, noun: string): string =>
  `${amount.toLocaleString('en-US')} ${noun}${amount === 1 ? '' : 's'}`;

const distinct = (ids: string[]) => [...new Set(ids)].sort();

export const EARLIER_RULES: Caveat = {
  code: 'earlier-rules',
  cause: 'This report was made by a release of Keypad that did not look for caveats.',
  step: 'Ask for a new report.',
};

/** Every reason why the verdict cannot be clear, the gravest first. */
export function caveatsOf(doubts: Doubts): Caveat[] {
  const { firstSign, otherEnrollments, spareKeys, servedOverWebdav } = doubts;
  const command = (name: string, more = '') =>
    `keypad admin incidents ${name} ${doubts.incidentId ?? 'INCIDENT_ID'} ${more}`.trim();
  const caveats: Caveat[] = [];
  const add = (code: CaveatCode, applies: boolean | string[], cause: string, step: string) => {
    if (applies === true) caveats.push({ code, cause, step });
    else if (applies && applies.length > 0) caveats.push({ code, cause, step, deviceIds: distinct(applies) });
  };
  const addAttestable = (code: Attestable, applies: boolean | string[], cause: string, step: string) =>
    add(code, applies, cause, `${step}: ${command('attest', code)}`);
  const companions = (fits: (companion: Doubts['companions'][number]) => boolean) =>
    doubts.companions.filter(fits).map(({ deviceId }) => deviceId);

  add(
    'no-volume',
    !doubts.hasVolume,
    'The device never had a volume, so Keypad protected nothing on it and knows nothing of its files.',
    'Find out by other means what was on it, and treat that as unprotected.',
  );
  add(
    'not-revoked',
    !doubts.isRevoked,
    'The device is not revoked, so whoever has it can still get keys.',
    'Revoke it, and ask for a new report.',
  );
  if (firstSign)
    add(
      'loss-after-first-sign',
      true,
      `The loss cannot be later than the first sign of it, and ${SIGNS[firstSign.what]} ${isoTime(firstSign.at)}.`,
      'Ask for a report with the last moment at which the owner surely had the device' +
        (firstSign.what === 'alarm' ? ', or acknowledge the alarm if the owner set it off.' : '.'),
    );
  add(
    'gap-after-loss',
    doubts.hasGapAfterLoss,
    'The log has a gap after the loss. It may have forgotten releases, and even whole files.',
    'Nothing brings those entries back. Treat every file as exposed, and re-key the volumes.',
  );
  add(
    'gap-open',
    doubts.gapOpenFor,
    'The log has a gap before the loss, and a device had not confirmed by then that it erased the keys from before the gap.',
    `If that is a colleague's device which stayed with its owner, vouch for it: ${command('vouch', 'DEVICE_ID')}. Otherwise treat every file as exposed.`,
  );
  addAttestable(
    'companion-gap-open',
    doubts.gapOpenForCompanions,
    'The log has a gap before the loss, and a companion had not confirmed by then that it erased its hoard from before the gap.',
    'Treat every file as exposed. If you know that the companion was wiped before the loss, or was unpaired by then and stayed with its owner, record that',
  );
  add(
    'same-machine',
    otherEnrollments > 0,
    `The same machine has ${plural(otherEnrollments, 'other enrollment')} that can still get keys.`,
    `Revoke again with --machine. If they are other computers, made from one image, record that: ${command('other-machine', '--all')}`,
  );
  add(
    'companion-unvouched',
    companions(({ state, isVouched }) => !isVouched && (state === 'accounted' || state === 'outstanding')),
    'A companion held keys, and nobody has vouched that it stayed with its owner, so all that it hoarded counts.',
    `If its owner has it, vouch for it: ${command('vouch', 'DEVICE_ID')}. If not, revoke it.`,
  );
  add(
    'companion-outstanding',
    companions(({ state }) => state === 'outstanding'),
    'A companion has not handed in its log since the revocation, so all that it hoarded counts.',
    'Have its owner connect it to the network.',
  );
  add(
    'companion-unaccounted',
    companions(({ state }) => state !== 'accounted' && state !== 'outstanding'),
    "A companion's log cannot account for its hoard: it was lost too, was paired after the loss, or has a gap.",
    'Treat all that it hoarded as exposed.',
  );
  add(
    'unvouched-device',
    doubts.unvouched,
    'Keys that went to another device count, because nobody has vouched that it stayed with its owner.',
    `If its owner has it, vouch for it: ${command('vouch', 'DEVICE_ID')}`,
  );
  add(
    'earlier-loss-untimed',
    doubts.untimedLosses,
    'A device with the same volume was revoked earlier, and nobody recorded when it was lost.',
    'Give that incident its time of loss: keypad admin incidents set INCIDENT_ID --lost-at TIME',
  );
  addAttestable(
    'spare-keys',
    spareKeys > 0,
    `${plural(spareKeys, 'spare key')} for new files had not been erased at the loss. A file whose name never reached the service may use one.`,
    'Ask the owner. If they made no file while the device was out of contact, record that',
  );
  addAttestable(
    'originals-on-disk',
    doubts.hasOriginals,
    "Plain files were moved into a volume, and the disk's free space was not recorded as wiped or trimmed since. It may still hold them.",
    'Treat those files as readable. If you know that the free space was wiped or trimmed before the loss, record that',
  );
  addAttestable(
    'served-over-webdav',
    servedOverWebdav > 0,
    `The device served ${plural(servedOverWebdav, 'file')} over WebDAV. Its system may have kept copies, which open without a key.`,
    "Treat those files as readable. If you know that the client's cache was wiped before the loss, record that",
  );
  return caveats;
}
