import { AuthenticationError, KEY_BYTES, type Recipient, type Secret } from '@keypad/crypto';

/** The key in a box that a device sealed, or undefined if the box does not open or holds anything else. */
export function openSealedKey(recipient: Recipient, box: string): Secret | undefined {
  try {
    const contents = recipient.open(Buffer.from(box, 'base64'));
    if (contents.bytes.length === KEY_BYTES) return contents;
    contents.wipe();
  } catch (error) {
    if (!(error instanceof AuthenticationError)) throw error;
  }
  return undefined;
}
