import { constants, lstatSync, readdirSync, readFileSync, readlinkSync, statSync } from 'node:fs';
import { AgentError } from '../errors.js';
import { numberOfDevice } from '../system/file-systems.js';
import { processName } from '../system/machine.js';
import { isWithin } from '../system/paths.js';

// All of this reads /proc, which shows another user's processes only to root.

function attempt<Result>(read: () => Result): Result | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}

const namesIn = (folder: string) => attempt(() => readdirSync(folder)) ?? [];

const otherProcesses = () =>
  namesIn('/proc')
    .map(Number)
    .filter((pid) => pid > 0 && pid !== process.pid);

const linksOf = (pid: number, kind: 'fd' | 'map_files') =>
  namesIn(`/proc/${pid}/${kind}`).map((name) => `/proc/${pid}/${kind}/${name}`);

const describeProcess = (pid: number) => `${processName(pid) ?? 'A program'} (process ${pid})`;

/** A program with a file open would go on writing to the removed plaintext, and its work would be lost. */
export function checkNotInUse(folder: string): void {
  for (const pid of otherProcesses()) {
    for (const link of [...linksOf(pid, 'fd'), ...linksOf(pid, 'map_files')]) {
      const file = attempt(() => (lstatSync(link).mode & constants.S_IWUSR ? readlinkSync(link) : undefined));
      if (file?.startsWith('/') && isWithin(file, folder))
        throw new AgentError(
          'volume-busy',
          `${describeProcess(pid)} has ${file} open for writing`,
          'Close it, and run this again.',
        );
    }
  }
}

/** The removed files of one file system that are still open or mapped. By inode number, it gives a program that has each. */
export function holdersOfRemovedFiles(device: bigint): Map<string, string> {
  const holders = new Map<string, string>();
  for (const pid of otherProcesses()) {
    for (const link of linksOf(pid, 'fd')) {
      // Asked first, so that no other file is touched: it may be on a mount that hangs.
      if (!attempt(() => readlinkSync(link))?.endsWith(' (deleted)')) continue;
      const stats = attempt(() => statSync(link, { bigint: true }));
      if (stats?.dev === device) holders.set(String(stats.ino), describeProcess(pid));
    }
    const maps = attempt(() => readFileSync(`/proc/${pid}/maps`, 'latin1')) ?? '';
    for (const [, major = '', minor = '', inode = ''] of maps.matchAll(
      /^\S+ \S+ \S+ (\w+):(\w+) (\d+) .* \(deleted\)$/gm,
    ))
      if (`${parseInt(major, 16)}:${parseInt(minor, 16)}` === numberOfDevice(device))
        holders.set(inode, describeProcess(pid));
  }
  return holders;
}
