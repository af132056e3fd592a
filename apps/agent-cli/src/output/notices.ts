import type { MountStatus } from '@keypad/agent';
import { localTime, printable } from './text.js';

/** What several mounts have to say alike is said once. */
export function describeNotices(mounts: MountStatus[]): string[] {
  const lines = new Map<string, string[]>();
  for (const { at, message, hint, path } of mounts.flatMap(({ notices = [] }) => notices)) {
    lines.set(`${message} ${path ?? ''}`, [
      printable(`${String(localTime(at))}  ${message}${path === undefined ? '.' : `: ${path}`}`),
      printable(`  ${hint}`),
    ]);
  }
  if (lines.size === 0) return [];
  const logs = mounts.flatMap(({ notices = [], logFile }) => (notices.length > 0 && logFile ? logFile : []));
  return ['', ...[...lines.values()].flat(), ...logs.map((file) => printable(`More is in ${file}`))];
}
