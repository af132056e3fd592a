import { z } from 'zod';

/** Every `code` that the API answers with, and its HTTP status and title. Codes never change. */
export const PROBLEMS = {
  'invalid-request': [400, 'The request is not valid'],
  unauthenticated: [401, 'The credential is missing or not valid'],
  'unknown-device': [401, 'The service does not know this device'],
  'sign-in-failed': [401, 'The sign-in details are not right'],
  'second-factor-required': [401, 'A one-time code is needed'],
  'organisation-required': [401, 'The organisation must be named'],
  'cross-site': [403, 'The request did not come from the dashboard'],
  'link-invalid': [403, 'The link is used, expired or revoked'],
  'pairing-code-invalid': [403, 'The pairing code is wrong, used or expired'],
  'sign-up-closed': [403, 'Sign-up is turned off'],
  forbidden: [403, 'The credential may not do this'],
  'enrollment-token-invalid': [403, 'The enrollment token is not valid'],
  'enrollment-token-expired': [403, 'The enrollment token has expired'],
  'enrollment-token-used': [403, 'The enrollment token is used up'],
  revoked: [403, 'The device is revoked'],
  suspended: [403, 'The device is suspended'],
  'network-not-allowed': [403, 'The device may not ask from this network'],
  'volume-closed': [403, 'The volume is closed'],
  'no-grant': [403, 'The device has no grant for this volume'],
  'class-suspended': [403, 'The class of this key is suspended'],
  'not-found': [404, 'Not found'],
  'unknown-key': [404, 'The service holds no such key'],
  conflict: [409, 'The request conflicts with the current state'],
  'lease-reused': [409, 'The lease number was used before'],
  'unknown-parent': [409, 'A batch follows one that is not logged'],
  'report-not-ready': [409, 'The report is not finished'],
  'log-damaged': [409, 'A log no longer holds what was signed'],
  'revocations-missing': [409, 'Revocations may be missing since a gap in the log'],
  'key-deleted': [410, 'The key was destroyed'],
  'too-large': [413, 'The request is too large'],
  'unsupported-media-type': [415, 'The body is not JSON'],
  'loss-in-future': [422, 'The time of loss is in the future'],
  'bad-inventory': [422, 'The inventory cannot be imported'],
  'sso-failed': [422, 'The identity provider cannot be used'],
  'bad-destination': [422, 'Nothing can be delivered there'],
  'bad-custodian': [422, 'The custodian cannot be used'],
  throttled: [429, 'Too many attempts or requests'],
  internal: [500, 'The service failed'],
  unavailable: [503, 'The service cannot reach its database or its custodians'],
} as const satisfies Record<string, readonly [status: number, title: string]>;

export type ProblemCode = keyof typeof PROBLEMS;

/** RFC 9457. */
export const ProblemDocument = z.object({
  type: z.string(),
  title: z.string(),
  status: z.int(),
  code: z.string().describe('Stable; choose behaviour by this and never by the text'),
  detail: z.string().describe('The cause'),
  hint: z.string().optional().describe('The next step'),
});
export type ProblemDocument = z.infer<typeof ProblemDocument>;

/** Failures that a client finds by itself. */
export type ClientErrorCode = 'unreachable' | 'bad-reply' | 'bad-address' | 'closed' | 'owner-absent';

/** A refusal by the service, or a failure to talk to it. The message gives the cause and `hint` the next step. */
export class ServiceError extends Error {
  override readonly name = 'ServiceError';

  constructor(
    readonly code: ProblemCode | ClientErrorCode,
    message: string,
    readonly hint?: string,
  ) {
    super(message);
  }
}

export function problemDocument(code: ProblemCode, detail: string, hint?: string): ProblemDocument {
  const [status, title] = PROBLEMS[code];
  return { type: `urn:keypad:problem:${code}`, title, status, code, detail, hint };
}
