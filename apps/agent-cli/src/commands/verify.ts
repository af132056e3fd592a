import { createReadStream, existsSync, readFileSync, statSync } from 'node:fs';
import { SignedCertificate } from '@keypad/protocol';
import { BundleError, verifyCertificate } from '@keypad/protocol/node';
import type { Verification } from '@keypad/protocol/verify';
import type { Command } from 'commander';
import { UsageError } from '../failure.js';
import { print } from '../output/print.js';
import { limitLines, verdictLines } from '../output/report-summary.js';
import { count, printable } from '../output/text.js';

const MAX_CERTIFICATE_BYTES = 16 * 1024 * 1024;

/** As an editor or a mail program may have saved it. */
function readText(file: string): string {
  const bytes = readFileSync(file);
  const encoding = { fffe: 'utf-16le', feff: 'utf-16be' }[bytes.toString('hex', 0, 2)];
  return new TextDecoder(encoding).decode(bytes).replace(/\r\n?/g, '\n');
}

function readKey(given: string): string {
  const text = existsSync(given) ? readText(given) : given;
  const fingerprint = /\b[0-9a-f]{64}\b/i.exec(text)?.[0];
  const key =
    /keypad\+[0-9a-f]{8}\+[\w+/]{44}/.exec(text)?.[0] ??
    (fingerprint && `SHA256:${fingerprint.toLowerCase()}`);
  if (key) return key;
  throw new UsageError(
    `${given} is not a key, a fingerprint, or a file that holds one`,
    'An administrator gets them with: keypad admin logs key',
  );
}

function readCheckpoints(file: string): string {
  const text = readText(file);
  if (/\u2014|\\u2014/.test(text)) return text;
  throw new UsageError(
    `${file} holds no signed checkpoint, or is not UTF-8`,
    'Give a file that keypad admin logs checkpoints wrote, unchanged.',
  );
}

function aboutNewer({
  log,
  savedAt,
  entriesBeyond,
  hasGapSince,
}: Verification['newerCheckpoints'][number]): string {
  const unproven = hasGapSince
    ? 'The log was begun anew since, so the two cannot be compared'
    : entriesBeyond > 0
      ? `Not proven: that it extends the bundle's log, nor what its ${entriesBeyond.toLocaleString('en-US')} later ${entriesBeyond === 1 ? 'entry says' : 'entries say'}`
      : 'It has no later entry. Not proven by it: that the log was not rewritten before the bundle was made';
  return `The checkpoint of ${log} from ${savedAt} is newer than the bundle. ${unproven}.${entriesBeyond > 0 || hasGapSince ? ' Ask for a new report, and verify that against it.' : ''}`;
}

function describe({
  device,
  lostAt,
  verdict,
  conclusion,
  limits,
  newerCheckpoints,
  final,
  hasGap,
  entries,
  digest,
  fingerprint,
  keyIsPinned,
  provenUntil,
  anchors,
}: Verification): string {
  const isNewer = (anchor: Verification['anchors'][number]) =>
    newerCheckpoints.some(({ log, savedAt }) => log === anchor.log && savedAt === anchor.savedAt);
  const anchored = anchors.filter((anchor) => anchor.savedAt !== null && !isNewer(anchor));
  return [
    `Verified: the signatures fit, none of the ${entries.toLocaleString('en-US')} log entries is altered, missing or out of order, and the report follows from them.\n`,
    ...(hasGap
      ? ['But the service itself admits that the logs lost or changed entries before it signed them.\n']
      : []),
    printable(`Device        ${device.name} (${device.deviceId}), lost at ${lostAt}`),
    `Report        ${verdict}.`,
    `Proven up to  ${provenUntil}`,
    `Signed by     ${fingerprint}`,
    `Bundle        SHA-256 ${digest}`,
    ...anchored.map(({ log, savedAt }) => `Extends       ${log} as saved at ${String(savedAt)}`),
    '',
    ...verdictLines(conclusion, final),
    ...limitLines(limits),
    '',
    ...newerCheckpoints.map(aboutNewer),
    keyIsPinned
      ? 'The key is the one that you gave, or one that it handed over to.'
      : 'Not proven: whose key this is. Anyone can make a bundle under a key of their own, so compare the fingerprint, or add --key.',
    anchored.length === anchors.length && anchors.length > 0
      ? 'Not proven: that the service did not rewrite entries made after those checkpoints, before it signed this bundle.'
      : `Not proven: that the service did not rewrite ${anchored.length > 0 ? 'its other logs' : 'its logs'} before it signed them. Add --checkpoint with checkpoints that you saved earlier.`,
  ].join('\n');
}

/** Undefined if the file is not meant as a certificate. A bundle is many JSON values, and so never parses as one. */
function readCertificate(file: string): SignedCertificate | undefined {
  let contents: unknown;
  try {
    contents = statSync(file).size < MAX_CERTIFICATE_BYTES && JSON.parse(readText(file));
  } catch {
    return undefined;
  }
  if (!(contents instanceof Object && 'certificate' in contents)) return undefined;
  const { data } = SignedCertificate.safeParse(contents);
  if (data) return data;
  throw new BundleError(
    'not-proven',
    `${file} is not a whole certificate`,
    'Ask for the file as the service exported it.',
  );
}

function showCertificate(command: Command, signed: SignedCertificate, key: string | undefined): void {
  const fingerprint = verifyCertificate(signed, key);
  const { order, issuedAt, keys, caveats } = signed.certificate;
  const signers = new Set(
    keys.flatMap(({ holders }) =>
      holders.flatMap(({ name, identity, receipt }) => (receipt ? `${name} (${identity})` : [])),
    ),
  );
  print(command, { verified: true, fingerprint, ...signed.certificate }, () =>
    [
      `Verified: the service certified at ${issuedAt} that it destroyed ${count(order.keysDestroyed ?? 0, 'key')} of ${order.subject}.`,
      `Signed by     ${fingerprint}${key ? '' : ', which you have not pinned with --key'}`,
      ...[...signers].map((signer) => `Confirmed by  ${signer}`),
      ...caveats,
    ]
      .map(printable)
      .join('\n'),
  );
}

export function addVerifyCommand(program: Command): void {
  program
    .command('verify')
    .description(
      "check a report's evidence bundle or a certificate of destruction, with no service and no account",
    )
    .argument('<bundle>', 'from keypad admin report --format bundle')
    .option(
      '--key <key>',
      'the key that must have signed it: a verifier key, its fingerprint, or a file with either',
    )
    .option(
      '--checkpoint <file>',
      'checkpoints saved earlier, which the logs must extend (repeatable)',
      (file, files?: string[]) => [...(files ?? []), file],
    )
    .action(async (file: string, options: { key?: string; checkpoint?: string[] }, command: Command) => {
      const { verifyBundle } = await import('@keypad/protocol/verify');
      const trust = {
        key: options.key === undefined ? undefined : readKey(options.key),
        checkpoints: options.checkpoint?.map(readCheckpoints).join('\n'),
      };
      const certificate = readCertificate(file);
      if (certificate) return showCertificate(command, certificate, trust.key);
      const verification = await verifyBundle(() => createReadStream(file), trust);
      print(command, { verified: true, ...verification }, () => describe(verification));
    });
}
