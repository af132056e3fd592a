export type NoticeKind =
  | 'offline'
  | 'online'
  | 'suspended'
  | 'revoked'
  | 'volume-closed'
  | 'no-grant'
  | 'access-restored'
  | 'journey-ending'
  | 'journey-ended'
  | 'journey-out-of-keys'
  | 'write-lost'
  | 'save-failed'
  | 'seals-refused';

/** Something that the person at the machine should know. */
export interface Notice {
  kind: NoticeKind;
  /** When it began, in ISO 8601. */
  at: string;
  /** Neither this nor `hint` names a file or a folder, so both may show on a locked screen. */
  message: string;
  /** What to do. */
  hint: string;
  /** The file that it is about. */
  path?: string;
}
