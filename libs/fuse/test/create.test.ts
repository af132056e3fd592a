import { constants } from 'node:fs';
import { expect, test } from 'vitest';
import { Dispatcher } from '../src/dispatcher.js';
import { ErrnoError } from '../src/errors.js';
import { Opcode } from '../src/wire.js';

const attributes = { serial: 1n, atime: 0n, mtime: 0n, ctime: 0n, size: 0, allocatedBytes: 0 };

test.each(['O_WRONLY', 'O_RDWR'])(
  'a file that was made with %s opens, although nothing can be read by then',
  async (access) => {
    const fileSystem = {
      make: async () => ({ inode: 2, attributes }),
      open(inode, caller, writes, reads = true) {
        if (reads) throw new ErrnoError('EACCES');
      },
      forget() {},
    };
    const body = Buffer.concat([Buffer.alloc(16), Buffer.from('doc\0')]);
    body.writeUInt32LE(constants[access] | constants.O_CREAT, 0);
    const out = Buffer.alloc(256);
    await new Dispatcher(fileSystem).dispatch({ opcode: Opcode.Create, inode: 1, body }, (fill) => fill(out));
    expect(out.readBigUInt64LE(0)).toBe(2n);
  },
);
