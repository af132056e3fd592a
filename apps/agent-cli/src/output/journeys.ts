import path from 'node:path';
import type { MountStatus } from '@keypad/agent';
import { count, localTime, printable } from './text.js';

export const pathList = (mountPoint: string, inVolume: string[]): string =>
  printable(inVolume.map((each) => path.resolve(mountPoint, `.${each}`)).join(', '));

/** For `keypad status`. A mount of Keypad 0.1 has no list of journeys. */
export function journeyLines({ mountPoint, journeys, journeyPaths }: MountStatus): string[] {
  if (!journeyPaths) return [];
  return journeys.map(
    ({ journeyId, endsAt, keys, spareKeys }) =>
      `Journey until ${String(localTime(new Date(endsAt)))}, with ${count(keys, 'key')} and ${count(spareKeys, 'spare key')}: ` +
      pathList(mountPoint, journeyPaths[journeyId] ?? []),
  );
}
