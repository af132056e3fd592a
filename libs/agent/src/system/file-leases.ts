import { constants } from 'node:os';
import { hasCode } from '@keypad/volume';
import { bind, systemError } from './native.js';

// These are the kernel's leases on files, see fcntl(2), and have nothing to do with leases on keys. Unlike a search of
// /proc, they take account of every process, whoever owns it, and of mappings whose descriptor was closed.

const [F_SETSIG, F_SETLEASE, F_GETLEASE] = [10, 1024, 1025];
const [F_RDLCK, F_WRLCK] = [0, 1];

let fcntl: ReturnType<typeof bind> | undefined;
const control = (...parameters: [descriptor: number, command: number, value: number]) =>
  (fcntl ??= bind('int fcntl(int, int, long)'))(...parameters);

/**
 * A write lease is granted only if no other descriptor or mapping of the file exists, and a read lease only if none can
 * write. Until the descriptor is closed, a conflicting open waits. Only the file's owner and root can take one, and not
 * on every file system.
 */
export function takeFileLease(descriptor: number, kind: 'read' | 'write'): 'taken' | 'busy' | 'unavailable' {
  // The usual signal for a conflicting open would end this process. This one is ignored.
  control(descriptor, F_SETSIG, constants.signals.SIGURG);
  if (control(descriptor, F_SETLEASE, kind === 'read' ? F_RDLCK : F_WRLCK) === 0) return 'taken';
  return hasCode(systemError('fcntl'), 'EAGAIN') ? 'busy' : 'unavailable';
}

/** False once another process has tried to open the file. */
export const holdsWriteLease = (descriptor: number): boolean =>
  control(descriptor, F_GETLEASE, 0) === F_WRLCK;
