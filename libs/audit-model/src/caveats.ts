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
  /** Set if the device raised an alarm that points to a thief before that time. */
  alarmAt: number | undefined;
  hasGapAfterLoss: boolean;
  gapOpenFor: string[];
  gapOpenForCompanions: string[];
  /** How many other enrollments of the lost machine are not revoked. */
  otherEnrollments: number;
  companions: { deviceId: string; state: CompanionState; isVouched: boolean }[];
  /** Other devices whose keys count only because nobody has vouched for them. */
  unvouched: string[];
  /** The same for the first earlier loss that has any. */
  unvouchedEarlier: { incidentId: string | undefined; deviceIds: string[] } | undefined;
  spareKeys: { amount: number; incidentId: string | undefined } | undefined;
  /** The devices that fell silent while they could write offline, in the first loss that has any. */
  silentWriters?: { incidentId: string | undefined; deviceIds: string[] };
  hasOriginals: boolean;
  /** How many files, if any were served. It is 0 if a gap has forgotten which. */
  servedOverWebdav: number | undefined;
  /** Devices of the same volumes that were lost earlier, at a time that nobody recorded. */
  untimedLosses: string[];
}

const SIGNS = {
  'recorded-loss': 'the incident records the loss at',
  notice: 'the loss was reported at',
  revocation: 'the device was revoked at',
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
  const { firstSign, alarmAt, otherEnrollments, unvouchedEarlier, spareKeys, servedOverWebdav } = doubts;
  const { silentWriters } = doubts;
  const command = (name: string, more: string, incidentId = doubts.incidentId) =>
    `keypad admin incidents ${name} ${incidentId ?? 'INCIDENT_ID'} ${more}`;
  const caveats: Caveat[] = [];
  /** A caveat applies if `applies` is true, or names some devices. */
  const add = (
    code: CaveatCode,
    applies: boolean | string[],
    cause: string,
    step: string,
    incidentId = doubts.incidentId,
  ) => {
    if (Array.isArray(applies) ? applies.length === 0 : !applies) return;
    caveats.push({
      ...{ code, cause, step },
      ...(Array.isArray(applies) && { deviceIds: distinct(applies) }),
      ...(incidentId !== doubts.incidentId && { incidentId }),
    });
  };
  const addAttestable = (
    code: Attestable,
    applies: boolean | string[],
    cause: string,
    step: string,
    incidentId?: string,
  ) => add(code, applies, cause, `${step}: ${command('attest', code, incidentId)}`, incidentId);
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
      'Ask for a report with the last moment at which the owner surely had the device.',
    );
  if (alarmAt !== undefined)
    addAttestable(
      'alarm-before-loss',
      true,
      `The device raised an alarm that points to a thief at ${isoTime(alarmAt)}, which is before the time of loss.`,
      'Ask for a report with an earlier time of loss. If the owner set off the alarm, record that',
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
    `The same machine has ${plural(otherEnrollments, 'other enrollment')} that nobody has revoked.`,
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
    'earlier-loss-unvouched',
    unvouchedEarlier?.deviceIds ?? false,
    'Keys count against an earlier loss of the same volume, because they went to a device that nobody vouched for in that incident.',
    `If its owner has had it since then, vouch for it there: ${command('vouch', 'DEVICE_ID', unvouchedEarlier?.incidentId)}. Then ask for a new report.`,
    unvouchedEarlier?.incidentId,
  );
  add(
    'earlier-loss-untimed',
    doubts.untimedLosses,
    'A device with the same volume was revoked earlier, and nobody recorded when it was lost.',
    'Give that incident its time of loss: keypad admin incidents set INCIDENT_ID --lost-at TIME',
  );
  addAttestable(
    'spare-keys',
    spareKeys !== undefined,
    `${plural(spareKeys?.amount ?? 0, 'spare key')} for new files had not been erased at ${spareKeys?.incidentId === doubts.incidentId ? 'the' : 'an earlier'} loss. A file whose name never reached the service may use one.`,
    'Ask the owner. If they made no file while the device was out of contact, record that',
    spareKeys?.incidentId,
  );
  addAttestable(
    'writing-offline',
    silentWriters?.deviceIds ?? false,
    `A device fell silent before ${silentWriters?.incidentId === doubts.incidentId ? 'the' : 'an earlier'} loss with a volume open, and could save files without the service. The log cannot know of a file that was being written then.`,
    'Ask the owner. If nothing was being saved or written out of contact when the device was lost, record that',
    silentWriters?.incidentId,
  );
  addAttestable(
    'originals-on-disk',
    doubts.hasOriginals,
    "Plain files were moved into a volume, and the disk's free space was not recorded as wiped or trimmed since. It may still hold them.",
    'Treat those files as readable. If you know that the free space was wiped or trimmed before the loss, record that',
  );
  addAttestable(
    'served-over-webdav',
    servedOverWebdav !== undefined,
    `The device served ${servedOverWebdav ? plural(servedOverWebdav, 'file') : 'files that the log has forgotten'} over WebDAV. Its system may have kept copies, which open without a key.`,
    "Treat those files as readable. If you know that the client's cache was wiped before the loss, record that",
  );
  return caveats;
}
