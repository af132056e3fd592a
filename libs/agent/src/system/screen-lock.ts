import type { Keyring } from '@keypad/keyring';
import { commandMounts, findSockets, sendCommand, type MountStatus } from '../control.js';
import type { Home } from '../home.js';

/** Does what the policy asks for at a screen lock. Journeys go on. */
export async function lockForScreen(keyring: Keyring): Promise<void> {
  if (keyring.policy.screenLock === 'erase') await keyring.lock('screen');
}

/** For screen lockers that do not tell logind. */
export async function tellOfScreenLock(home: Home): ReturnType<typeof commandMounts> {
  const { mounts, failures } = await commandMounts(home, 'screen-lock');
  // A mount that Keypad 0.1 began ignores the command. It has no journeys, so a full lock does no harm.
  const lockIfOld = async (mount: MountStatus) => {
    const [socket] = Object.hasOwn(mount, 'journeys')
      ? []
      : findSockets({ home, mountPoint: mount.mountPoint });
    return (socket === undefined ? undefined : await sendCommand(socket, 'lock')) ?? mount;
  };
  return { mounts: await Promise.all(mounts.map(lockIfOld)), failures };
}
