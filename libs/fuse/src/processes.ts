// What /proc says of the programs that wait for an answer. Nothing here touches the mount.
import { readFileSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { constants } from 'node:os';
import path from 'node:path';

const maskOf = (...names: NodeJS.Signals[]) =>
  names.reduce((mask, name) => mask | (1n << BigInt(constants.signals[name] - 1)), 0n);

/** Without a handler, these are ignored or only pause the program. Every other signal kills it. */
const NOT_FATAL = maskOf(
  'SIGCHLD',
  'SIGCONT',
  'SIGURG',
  'SIGWINCH',
  'SIGSTOP',
  'SIGTSTP',
  'SIGTTIN',
  'SIGTTOU',
);
const REQUESTS_TO_QUIT = maskOf('SIGHUP', 'SIGINT', 'SIGQUIT', 'SIGTERM');
const CGROUP_ROOTS = ['/sys/fs/cgroup', '/sys/fs/cgroup/unified'];
const MAPS_LIMIT_MS = 1000;

/** `fatal` kills the thread as soon as its call returns. `quit` runs a handler for Ctrl-C or the like. */
export type PendingSignal = 'fatal' | 'quit' | 'harmless';

/** Judges the text of /proc/PID/status. */
export function judgeSignals(status: string): PendingSignal {
  const mask = (field: string) =>
    BigInt(`0x${new RegExp(`^${field}:\\s*([0-9a-f]+)$`, 'm').exec(status)?.[1] ?? 0}`);
  const pending = (mask('SigPnd') | mask('ShdPnd')) & ~mask('SigBlk') & ~mask('SigIgn');
  if (pending & ~mask('SigCgt') & ~NOT_FATAL) return 'fatal';
  return pending & REQUESTS_TO_QUIT ? 'quit' : 'harmless';
}

/** Undefined if the thread has gone or is hidden from this user. */
export function pendingSignal(pid: number): PendingSignal | undefined {
  const status = readText(`/proc/${pid}/status`);
  return status === undefined ? undefined : judgeSignals(status);
}

/** Whether the thread's control group is being frozen, which cannot finish while the thread waits for a mount. */
export function isFreezing(pid: number): boolean {
  const groups = readText(`/proc/${pid}/cgroup`) ?? '';
  const legacy = /^\d+:freezer:(\/.+)$/m.exec(groups)?.[1];
  if (legacy && readText(`/sys/fs/cgroup/freezer${legacy}/freezer.state`) === 'FREEZING\n') return true;
  for (let group = /^0::(\/.*)$/m.exec(groups)?.[1] ?? '/'; group !== '/'; group = path.dirname(group))
    if (CGROUP_ROOTS.some((root) => readText(`${root}${group}/cgroup.freeze`) === '1\n')) return true;
  return false;
}

let lastMapsRead: Promise<unknown> = Promise.resolve();

/**
 * Whether a process has mapped the file with this inode number, on a file system with no block device.
 *
 * A page fault can hold the process's memory map locked while it waits for this mount, and reading the map then blocks.
 * So maps are read in Node's pool, one at a time to leave the pool free, and a map that does not come counts as a yes.
 */
export function hasMapped(pid: number, serial: bigint): Promise<boolean> {
  const mapping = new RegExp(`^\\S+ \\S+ \\S+ 00:\\S+ ${serial} `, 'm');
  const found = lastMapsRead
    .then(() => readFile(`/proc/${pid}/maps`, 'latin1'))
    .then(
      (maps) => mapping.test(maps),
      () => false,
    );
  lastMapsRead = found;
  return new Promise((resolve) => {
    const limit = setTimeout(resolve, MAPS_LIMIT_MS, true);
    void found.then(resolve).finally(() => clearTimeout(limit));
  });
}

function readText(file: string): string | undefined {
  try {
    return readFileSync(file, 'latin1');
  } catch {
    return undefined;
  }
}
