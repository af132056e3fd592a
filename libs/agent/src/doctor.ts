import { readdirSync, readFileSync } from 'node:fs';
import { fuseObstacle } from '@keypad/fuse';
import type { Home } from './home.js';
import { isKeypadMount } from './mount/mount-point.js';
import { deviceStatus, type DeviceStatus } from './status.js';
import { Logind } from './system/logind.js';
import { describeBoot } from './system/machine.js';
import { sleepHookState } from './system/sleep-hook.js';

const MAX_SKEW_MS = 30_000;
/** Enough for the buffers of a mount and 100,000 keys. */
const LOCKED_MEMORY_BYTES = 8 * 1024 * 1024;

export interface Diagnosis {
  check: string;
  /** A problem stops Keypad from working. A warning weakens what it protects. */
  verdict: 'ok' | 'warning' | 'problem';
  detail: string;
  hint?: string;
}

const ok = (check: string, detail: string): Diagnosis => ({ check, verdict: 'ok', detail });
const warning = (check: string, detail: string, hint: string): Diagnosis => ({
  check,
  verdict: 'warning',
  detail,
  hint,
});
const problem = (check: string, detail: string, hint: string): Diagnosis => ({
  check,
  verdict: 'problem',
  detail,
  hint,
});

/** What stands in the way on this device, and what to do about it. */
export async function diagnose(home: Home): Promise<Diagnosis[]> {
  const obstacle = fuseObstacle();
  const status = await deviceStatus(home);
  return [
    obstacle ? problem('fuse', obstacle.message, obstacle.hint) : ok('fuse', 'Volumes can be mounted'),
    ...aboutService(status),
    ...aboutMounts(status),
    ...status.forks.map((file) =>
      problem(
        'log',
        'The service signed a checkpoint that does not extend an earlier one',
        `Give ${file} to an administrator.`,
      ),
    ),
    aboutSleep(),
    ...aboutSleepHook(),
    ...aboutMemory(),
  ];
}

function aboutService({ device, service }: DeviceStatus): Diagnosis[] {
  if (!device || !service)
    return [
      problem('service', 'This device is not enrolled', 'Run: keypad enroll --server URL --token TOKEN'),
    ];
  if ('problem' in service)
    return [
      problem('service', service.problem, 'Check the network, and the clock if a certificate is refused.'),
    ];
  const skewMs = Date.now() - Date.parse(service.time);
  return [
    service.state === 'active'
      ? ok('service', `${device.server} answers, and serves this device`)
      : problem('service', `This device is ${service.state}`, 'Ask an administrator.'),
    Math.abs(skewMs) <= MAX_SKEW_MS
      ? ok('clock', "It agrees with the service's")
      : warning(
          'clock',
          `It is ${Math.round(Math.abs(skewMs) / 1000)} s ${skewMs > 0 ? 'ahead of' : 'behind'} the service's. Leases do not use it, but a time of loss typed here would be wrong`,
          'Run: timedatectl set-ntp true',
        ),
  ];
}

function aboutMounts({ unmounted, silentMounts }: DeviceStatus): Diagnosis[] {
  if (silentMounts > 0)
    return [
      problem(
        'mounts',
        'The agent of a mount does not answer, and may still hold keys',
        'Check whether its process is stopped.',
      ),
    ];
  return unmounted.flatMap(({ volume, mountPoint }) => {
    if (mountPoint === null) return [];
    if (isKeypadMount(mountPoint))
      return problem('mounts', `The agent of ${mountPoint} has died`, `Mount ${volume} again.`);
    return hasFiles(mountPoint)
      ? problem(
          'mounts',
          `${mountPoint} holds unprotected files while its volume is unmounted`,
          'Move them away, mount the volume, and move them back.',
        )
      : [];
  });
}

function hasFiles(folder: string): boolean {
  try {
    return readdirSync(folder).length > 0;
  } catch {
    return false;
  }
}

function aboutSleep(): Diagnosis {
  using logind = new Logind({
    goingDown: () => Promise.resolve(),
    awake: () => undefined,
    screenLocked: () => undefined,
    sleepIsLikely: () => undefined,
    inUse: () => undefined,
  });
  return logind.problem === undefined
    ? ok('sleep', 'Keys are erased before sleep')
    : warning(
        'sleep',
        `logind cannot be asked to delay sleep (${logind.problem}), so keys stay in memory and in reports`,
        'Run keypad lock before you close the lid.',
      );
}

function aboutSleepHook(): Diagnosis[] {
  const state = sleepHookState();
  if (state === 'not-needed') return [];
  if (state === 'installed') return [ok('sleep hook', 'The network stays up until the erasure is confirmed')];
  return [
    warning(
      'sleep hook',
      `It is ${state === 'missing' ? 'not installed' : 'altered or out of date'}, so NetworkManager can drop the link before the erasure is confirmed, and a loss during sleep would not be clear`,
      'Run: sudo keypad sleep-hook install',
    ),
  ];
}

function aboutMemory(): Diagnosis[] {
  if (process.platform !== 'linux') return [];
  const { swap, zeroesFreedPages } = describeBoot();
  const lockable = Number(
    /Max locked memory\s+(\d+)/.exec(readFileSync('/proc/self/limits', 'utf8'))?.[1] ?? Infinity,
  );
  return [
    swap === 'none' || swap === 'encrypted'
      ? ok('swap', swap === 'none' ? 'There is none' : 'It is encrypted')
      : warning(
          'swap',
          `It ${swap === 'unknown' ? 'may be' : 'is'} unencrypted, so what programs had in memory can be read from the disk`,
          'Encrypt it, or turn it off.',
        ),
    zeroesFreedPages
      ? ok('freed pages', 'The kernel zeroes them')
      : warning(
          'freed pages',
          `The kernel ${zeroesFreedPages === null ? 'may' : 'does'} not zero them, so plaintext can linger in RAM after a lease`,
          'Boot with init_on_free=1.',
        ),
    lockable >= LOCKED_MEMORY_BYTES || process.getuid?.() === 0
      ? ok('locked memory', 'Keys are kept out of swap')
      : warning(
          'locked memory',
          `Only ${lockable / 1024} KiB can be locked, so keys may be swapped out`,
          'Raise the memlock limit to 8 MiB.',
        ),
  ];
}
