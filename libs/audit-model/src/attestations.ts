import { Attestable, FirstAttestable } from './entries.js';

/** What an administrator puts on record to settle a caveat that no log can settle. */
export const ATTESTATIONS: Record<Attestable, string> = {
  'alarm-before-loss': 'The owner still had the device when it raised its alarms before the time of loss',
  'companion-gap-open':
    'Each companion that had not ended the gap was wiped before the loss, or was unpaired by then and stayed with its owner',
  'spare-keys': 'The owner made no file while the device was out of contact',
  'writing-offline': 'No file was being saved or written on the device, out of contact, when it was lost',
  'originals-on-disk': "The disk's free space was wiped or trimmed before the loss",
  'served-over-webdav': "The WebDAV client's cache was wiped before the loss",
};

/** Sorts answers into the two lists that a reply has for them. */
export function splitAttestations<Answer extends { code: Attestable }>(answers: Answer[]) {
  const isFirst = (answer: Answer): answer is Answer & { code: FirstAttestable } =>
    FirstAttestable.safeParse(answer.code).success;
  const later = answers.filter((answer): boolean => !isFirst(answer));
  return { attested: answers.filter(isFirst), ...(later.length > 0 && { alsoAttested: later }) };
}

/** The answers of both lists, each with its statement. One from a later release has only its code to show. */
export function attestationsIn<Answer extends { code: string }>({
  attested = [],
  alsoAttested = [],
}: {
  attested?: NoInfer<Answer>[];
  alsoAttested?: Answer[];
}): (Answer & { statement: string })[] {
  return [...attested, ...alsoAttested].map((answer) => {
    const known = Attestable.safeParse(answer.code).data;
    return { ...answer, statement: known ? ATTESTATIONS[known] : `The caveat ${answer.code} is settled` };
  });
}
