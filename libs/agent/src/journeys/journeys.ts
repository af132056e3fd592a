// The command's side of `keypad offline`. The mounts do the work, as they hold the keys.
import { realpathSync } from 'node:fs';
import path from 'node:path';
import { hasCode } from '@keypad/volume';
import { commandMounts, findSockets, sendRequest, type MountStatus } from '../control.js';
import { AgentError } from '../errors.js';
import type { Home } from '../home.js';
import { isWithin } from '../system/paths.js';
import type { BegunJourney, JourneyAnswers, JourneyPlan, JourneyRequest, JourneyWish } from './requests.js';

/** As many as a lease's entry in the log can name. */
const MAX_PATHS = 64;

/** The part of a journey that lies in one mount. */
export interface MountWish extends JourneyWish {
  mountPoint: string;
}

function realPathOf(given: string): string {
  try {
    return realpathSync.native(given);
  } catch (error) {
    if (!hasCode(error, 'ENOENT')) throw error;
    throw Object.assign(new Error(`There is no ${given}`), { code: 'ENOENT' });
  }
}

/** The innermost, if one mount lies in another. A volume that is served over WebDAV has an address, and no paths. */
const mountAround = (target: string, mounts: MountStatus[]) =>
  mounts
    .filter(({ mountPoint }) => path.isAbsolute(mountPoint) && isWithin(target, mountPoint))
    .sort((a, b) => b.mountPoint.length - a.mountPoint.length)[0];

async function ask<Request extends JourneyRequest>(
  home: Home,
  mountPoint: string,
  request: Request,
): Promise<JourneyAnswers[Request['request']]> {
  const [socket] = findSockets({ home, mountPoint });
  const answer = socket === undefined ? undefined : await sendRequest(socket, request);
  if (answer !== undefined) return answer as JourneyAnswers[Request['request']];
  throw new AgentError('not-mounted', `${mountPoint} is no longer mounted`, 'Mount it again.');
}

/** Sorts paths of this machine into the mounts that hold them. A symbolic link that is named itself is followed. */
export async function wishesByMount(
  home: Home,
  given: string[],
  terms: Omit<JourneyWish, 'paths'>,
): Promise<MountWish[]> {
  const { mounts, failures } = await commandMounts(home, 'status');
  const targets = new Map<MountStatus, string[]>();
  for (const name of given) {
    const target = realPathOf(name);
    const mount = mountAround(target, mounts);
    if (!mount && failures.length > 0) throw failures[0];
    if (!mount)
      throw new AgentError(
        'bad-path',
        `${name} is not in a mounted volume of this device`,
        'List the mounts with: keypad status',
      );
    // An agent of Keypad 0.1 may still be running after an upgrade.
    if (!mount.journeyPaths)
      throw new AgentError(
        'unsupported',
        `${mount.mountPoint} was mounted by a release that has no journeys`,
        'Unmount it, and mount it again.',
      );
    const others = targets.get(mount) ?? [];
    if (others.some((other) => isWithin(target, other))) continue;
    const inMount = [...others.filter((other) => !isWithin(other, target)), target];
    if (inMount.length > MAX_PATHS)
      throw new AgentError(
        'bad-path',
        `A journey can name at most ${MAX_PATHS} paths in ${mount.mountPoint}`,
        'Name their folder instead.',
      );
    targets.set(mount, inMount);
  }
  return [...targets].map(([{ mountPoint }, inMount]) => ({
    ...terms,
    mountPoint,
    paths: inMount.map((target) => `/${path.relative(mountPoint, target)}`),
  }));
}

/** Releases no key. */
export const planJourney = (home: Home, { mountPoint, ...wish }: MountWish): Promise<JourneyPlan> =>
  ask(home, mountPoint, { request: 'plan-journey', ...wish });

/** Resolves once the keys are in the mount's memory. */
export const beginJourney = (home: Home, { mountPoint, ...wish }: MountWish): Promise<BegunJourney> =>
  ask(home, mountPoint, { request: 'begin-journey', ...wish });

/** Ends the journeys of every mount that answers, and only then fails for one that does not. */
export async function endJourneys(home: Home): Promise<{ ended: number; confirmed: boolean }> {
  const { mounts, failures } = await commandMounts(home, 'status');
  // A journey that ended offline may still owe its confirmation, which this sends.
  const concerned = mounts.filter(
    (mount) => mount.journeyPaths && mount.journeys.length + mount.unconfirmedLeases > 0,
  );
  const confirmations = await Promise.all(
    concerned.map(({ mountPoint }) => ask(home, mountPoint, { request: 'end-journeys' })),
  );
  if (failures.length > 0) throw failures[0];
  return {
    ended: concerned.flatMap(({ journeys }) => journeys).length,
    confirmed: confirmations.every(Boolean),
  };
}
