import { closeSync, utimesSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { constants } from 'node:os';
import type { Disk } from '@keypad/volume';
import koffi from 'koffi';
import { fileSystemOf } from './file-systems.js';
import { bind, systemError } from './native.js';
import type { Storage } from './system.js';

const AT_FDCWD = -100;
const RENAME_EXCHANGE = 2;
const [AT_EMPTY_PATH, AT_STATX_FORCE_SYNC, STATX_BASIC_STATS] = [0x1000, 0x2000, 0x7ff];
const SEEK_DATA = 3;
const [KEEP_SIZE, PUNCH_HOLE] = [1, 2];

/** Runs a call that may take long on another thread. */
function inPool(name: string, parameters: string): (...values: unknown[]) => Promise<void> {
  const call = koffi.load(null).func(`int ${name}(${parameters})`);
  return (...values) =>
    new Promise((resolve, reject) => {
      call.async(...values, (error: Error | null, status: number) =>
        error || status !== 0 ? reject(error ?? systemError(name)) : resolve(),
      );
    });
}

function kernelDisk(folder: string): Disk {
  const syncfs = inPool('syncfs', 'int');
  const fallocate = inPool('fallocate', 'int, int, int64_t, int64_t');
  const lseek = bind('int64_t lseek(int, int64_t, int)');
  return {
    async flush() {
      const handle = await open(folder);
      await syncfs(handle.fd).finally(() => handle.close());
    },
    reserve: (descriptor, offset, length) => fallocate(descriptor, KEEP_SIZE, offset, length),
    discard: (descriptor, offset, length) => fallocate(descriptor, KEEP_SIZE | PUNCH_HOLE, offset, length),
    nextData(descriptor, offset) {
      const found = lseek(descriptor, offset, SEEK_DATA);
      return found >= 0 ? found : koffi.errno() === constants.errno.ENXIO ? Infinity : offset;
    },
    exchange(first, second) {
      const renameat2 = bind('int renameat2(int, const char *, int, const char *, unsigned int)');
      if (renameat2(AT_FDCWD, first, AT_FDCWD, second, RENAME_EXCHANGE) !== 0) throw systemError('renameat2');
    },
  };
}

/** Every client of a share caches what it has seen, for longer than one device takes to follow another. */
function shareDisk(type: string): Disk {
  const statx = bind('int statx(int, const char *, int, unsigned int, void *)');
  const duplicate = bind('int dup(int)');
  const room = Buffer.alloc(256);
  const askServer = (descriptor: number, file: string) =>
    void statx(descriptor, file, AT_EMPTY_PATH | AT_STATX_FORCE_SYNC, STATX_BASIC_STATS, room);
  return {
    refreshFile: (descriptor) => askServer(descriptor, ''),
    refreshFolder(folder, purpose) {
      if (type !== 'fuse.sshfs') return askServer(AT_FDCWD, folder);
      try {
        // sshfs remembers no missing name, and drops a listing only when the folder is changed through it.
        if (purpose === 'list') utimesSync(folder, new Date(), new Date());
      } catch {
        // The folder is missing, or not ours to touch.
      }
    },
    push(descriptor) {
      const copy = duplicate(descriptor);
      if (copy < 0) throw systemError('dup');
      closeSync(copy);
    },
  };
}

export function storageOf(folder: string): Storage {
  const { kind, type } = fileSystemOf(folder);
  const { flush, ...others } = kernelDisk(folder);
  if (kind === 'share') return { kind, disk: { ...others, ...shareDisk(type) } };
  // A flush of the whole disk stops at FUSE, so there each file is synced by itself.
  const isInKernel = !type.startsWith('fuse');
  return {
    kind,
    disk: { ...others, ...(isInKernel && { flush, removesOpenFiles: true }), isRemovable: kind === 'drive' },
  };
}
