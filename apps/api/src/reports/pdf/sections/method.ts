import type { Findings } from '../findings.js';
import type { Sheet } from '../sheet.js';
import { drawTable } from '../table.js';
import { counted, figure, utc } from '../wording.js';

const METHOD = [
  'Keypad encrypts each file in a protected folder, called a volume, under a key of its own that only the key service ' +
    'stores. The service logs every release of a key, durably, before the key leaves. The device may keep a key for ' +
    'the key lifetime; then it erases the key and confirms that to the service.',
  'This report compares that log with the time of loss, for every volume that the device was ever granted, whoever ' +
    "asked for the keys, unless an administrator has vouched for them. Only the service's clock counts. Nothing that the device said at or after the loss can " +
    'remove a file from the report. Names come from a separate log, and are those at the time of the loss.',
  'The report errs towards listing too much: a key may have been fetched ahead of need, or held and never used. ' +
    'Within the limits below, a file that is not listed was not read from the device after the loss, even by ' +
    'someone who has the disk, the passphrase and the contents of its memory.',
];

const LIMITS = [
  "The time of loss is as the organisation stated it. If the device was out of its owner's hands earlier, more files may be exposed.",
  'Files outside a volume are not covered, nor are copies that were made out of one.',
  'Malware that was on the device before the loss is not covered, nor is a copy of its credential made before then.',
  'Applications may keep readable copies, and the operating system may leave them in freed memory, swap or a hibernation image.',
  'A device can save files while it is out of contact, under keys that it makes itself and soon erases. A file that was being written in this way at the loss is not covered.',
  'The passphrase alone opens the names, sizes and attributes of all files. The report is about their contents.',
  'The report relies on the service: on its clock, and on an operator who did not help the thief. A log that was edited or restored from a backup is found out by its signed checkpoints, and every file then counts as exposed.',
  'Revocation does not take back a key that was already released. If the device is restored, any copy of its credential works again.',
];

const SWAP = {
  none: 'it had no swap',
  encrypted: 'its swap was encrypted',
  unencrypted: 'its swap was not encrypted',
  unknown: 'it could not tell whether its swap was encrypted',
};

function freedMemory(isZeroed: boolean | null): string {
  if (isZeroed === null) return 'it could not tell whether freed memory was wiped';
  return isZeroed ? 'freed memory was wiped' : 'freed memory was not wiped';
}

export function writeMethod(sheet: Sheet, { report: { sinceLastBoot, volumes }, proof }: Findings): void {
  sheet.section('Method and its limits');
  for (const paragraph of METHOD) sheet.paragraph(paragraph);
  sheet.subheading('Limits');
  sheet.bullets(LIMITS);

  if (sinceLastBoot) {
    const { files, bootedAt, zeroesFreedPages, swap } = sinceLastBoot;
    sheet.subheading('Traces of earlier use');
    sheet.paragraph(
      `Between its last start, at ${utc(bootedAt)}, and the loss, the device opened ${counted(files, 'file')}. ` +
        `Traces of an opened file can outlast its key. By the device's own account, ${freedMemory(zeroesFreedPages)}, ` +
        `and ${SWAP[swap]}. The JSON export lists these files.`,
    );
  }

  sheet.subheading('Proof');
  sheet.paragraph(
    `The evidence bundle holds this report, the log entries from which it follows, and their signed checkpoints, up to ${utc(proof.provenUntil)}. ` +
      'The command keypad verify checks it with no service and no account, and prints these two values.',
  );
  sheet.paragraph(`Bundle's SHA-256: ${proof.digest}`);
  sheet.paragraph(`Signing key: ${proof.fingerprint}`);

  sheet.subheading('Logs examined');
  if (volumes.length === 0) return sheet.paragraph('The device was never granted a volume.');
  drawTable(
    sheet,
    [
      { title: 'Volume ID' },
      { title: 'Key log entries', width: 90, align: 'right' },
      { title: 'Name log entries', width: 90, align: 'right' },
    ],
    volumes.map(({ volumeId, keyLogSize, nameLogSize }) => [
      volumeId,
      figure(keyLogSize),
      figure(nameLogSize),
    ]),
  );
}
