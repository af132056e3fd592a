import { eraseIdleHoard } from '../companion/idle-hoard.js';
import { commandMounts } from '../control.js';
import { readEnrollment } from '../device.js';
import type { Home } from '../home.js';
import { knownVolumes } from '../known-volumes.js';
import { askHolders } from './key-holders.js';
import { findSuspects } from './processes.js';
import type { GapScope } from './scope.js';

async function checkMountAgents(home: Home): Promise<string | undefined> {
  const { mounts, failures } = await commandMounts(home, 'status');
  if (failures.length > 0) return 'The agent of a mount does not answer';
  const older = mounts.find(({ deviceId }) => deviceId === undefined);
  return older && `Process ${older.pid} runs an older version of Keypad`;
}

/** The kernel keeps the pages of a mount until its agent has them dropped. */
async function checkMountTable(home: Home | undefined, { volumeIds }: GapScope): Promise<string | undefined> {
  if (process.platform !== 'linux') return undefined;
  const known = home ? knownVolumes(home).map(({ volumeId }) => volumeId) : [];
  const { findUnreachableMount } = await import('../mount/unreachable-mounts.js');
  const mount = await findUnreachableMount([...volumeIds, ...known]);
  if (!mount) return undefined;
  return mount.isOwn
    ? `The agent of ${mount.mountPoint} was killed, and the kernel may keep its files until it is unmounted`
    : `Another user has one of this device's volumes mounted at ${mount.mountPoint}`;
}

/**
 * Has every process on this machine that acts for a device, or has one of its volumes open, erase its keys from before a gap.
 * Resolves with undefined if none can be left, and else with why that is not sure. A process that starts meanwhile needs no
 * asking: its keys come after the gap.
 */
export async function eraseDevice(
  home: Home | undefined,
  { deviceId, volumeIds }: Omit<GapScope, 'homeFolder'>,
  through: string,
): Promise<string | undefined> {
  const ownHome = home && readEnrollment(home)?.deviceId === deviceId ? home : undefined;
  const scope = { deviceId, volumeIds, homeFolder: ownHome?.folder };
  const suspects = await findSuspects(scope);
  // Checked first, so that a gap which cannot end yet costs nobody a key or a wait.
  const mute = suspects.find(({ cannotAnswer }) => cannotAnswer);
  if (mute) return `Process ${mute.pid} ${String(mute.cannotAnswer)}`;
  const mountProblem = (home && (await checkMountAgents(home))) ?? (await checkMountTable(home, scope));
  if (mountProblem) return mountProblem;

  const outcomes = await askHolders(scope, through);
  const answers = outcomes.filter((outcome) => outcome !== 'silent');
  if (answers.length < outcomes.length) return 'A process that holds keys does not answer';
  const busy = answers.find(({ isErased }) => !isErased);
  if (busy) return `Process ${busy.pid} could not erase its keys`;

  const unheard = suspects.filter(({ pid }) => !answers.some((answer) => answer.pid === pid));
  // Those that have ended since took their keys with them.
  const remaining = unheard.length > 0 ? await findSuspects(scope) : [];
  const lost = remaining.find(({ pid }) => unheard.some((suspect) => suspect.pid === pid));
  if (lost) return `Process ${lost.pid} may hold keys, and cannot be reached`;

  const hasHoardLeft =
    ownHome && !answers.some(({ isCompanion }) => isCompanion) && !(await eraseIdleHoard(ownHome));
  return hasHoardLeft
    ? 'This device is also a companion, which must be unlocked and reach the service'
    : undefined;
}
