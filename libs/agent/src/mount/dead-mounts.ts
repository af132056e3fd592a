import { mountTable } from '@keypad/fuse';
import { findSockets, sendCommand } from '../control.js';
import type { Home } from '../home.js';
import { knownVolumes } from '../known-volumes.js';
import { isKeypadMount, SUBTYPE } from './mount-point.js';

/** A mount of one of the device's volumes that has lost its agent. It never touches the mount, which may hang. */
export async function findDeadMount(home: Home): Promise<string | undefined> {
  const sources = knownVolumes(home).map(({ volumeId }) => `${SUBTYPE}:${volumeId}`);
  const owner = `user_id=${String(process.getuid?.())}`;
  for (const { source, mountPoint, options } of mountTable()) {
    if (!sources.includes(source) || !options.includes(owner)) continue;
    const answers = await Promise.all(
      findSockets({ mountPoint }).map((socket) => sendCommand(socket, 'status')),
    );
    if (!answers.some(Boolean) && isKeypadMount(mountPoint)) return mountPoint;
  }
  return undefined;
}
