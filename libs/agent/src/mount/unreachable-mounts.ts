import { mountTable } from '@keypad/fuse';
import { findSockets, sendCommand } from '../control.js';
import { isKeypadMount, SUBTYPE } from './mount-point.js';

/**
 * A mount of one of these volumes that has lost its agent, or whose agent is another user's and takes no commands from this one.
 * It never touches the mount, which may hang.
 */
export async function findUnreachableMount(
  volumeIds: string[],
): Promise<{ mountPoint: string; isOwn: boolean } | undefined> {
  const sources = volumeIds.map((volumeId) => `${SUBTYPE}:${volumeId}`);
  const owner = `user_id=${String(process.getuid?.())}`;
  for (const { source, mountPoint, options } of mountTable()) {
    if (!sources.includes(source)) continue;
    const answers = await Promise.all(
      findSockets({ mountPoint }).map((socket) => sendCommand(socket, 'status')),
    );
    if (!answers.some(Boolean) && isKeypadMount(mountPoint))
      return { mountPoint, isOwn: options.includes(owner) };
  }
  return undefined;
}
