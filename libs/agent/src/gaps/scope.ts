import { digest } from '@keypad/crypto';

/**
 * The keys that must be gone from this machine before a device ends a gap: its own, and those of its volumes that any other
 * enrollment holds. A restore may have forgotten that enrollment or its grant, and then no report would wait for it.
 */
export interface GapScope {
  deviceId: string;
  /** Every volume that the device was ever granted, as its report covers them all. */
  volumeIds: string[];
  /** The state folder that holds its credential, or undefined for a portable drive's, which any user can open. */
  homeFolder: string | undefined;
}

const TAG_LENGTH = 4;
const tagOf = (id: string) => digest('key-holder', id).toString('base64url').slice(0, TAG_LENGTH);

/** Says whose keys a process holds, in the eight bytes that its name has room for. A companion names no volume. */
export const holderLabel = (deviceId: string, volumeId = ''): string => tagOf(deviceId) + tagOf(volumeId);

/** Gives a test of whether a text begins with the label of a holder in the scope. A chance match only asks one holder too many. */
export function labelsIn({ deviceId, volumeIds }: GapScope): (text: string) => boolean {
  const [device, volumes] = [tagOf(deviceId), new Set(volumeIds.map(tagOf))];
  return (text) => text.startsWith(device) || volumes.has(text.slice(TAG_LENGTH, 2 * TAG_LENGTH));
}
