import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Dispatcher } from '../src/dispatcher.js';
import { ErrnoError } from '../src/errors.js';
import { MAX_TRANSFER_BYTES, Opcode, parseRequest } from '../src/wire.js';

const attributes = {
  serial: 1n,
  size: 0,
  allocatedBytes: 0,
  atime: 0n,
  mtime: 0n,
  ctime: 0n,
  mode: 0,
  links: 1,
  uid: 0,
  gid: 0,
  rdev: 0,
};
const entry = { inode: 2, attributes };

/** Agrees to everything, and hands back the times and offsets that it is given. */
const ANSWERS = {
  lookup: () => entry,
  getAttributes: () => attributes,
  setAttributes: (_, { atime = 0n, size = 0 }) => ({ ...attributes, atime, size }),
  readLink: () => Buffer.from('target'),
  make: async () => entry,
  makeUnnamed: async () => entry,
  link: async () => entry,
  allocate: async () => {},
  seek: (_, offset) => offset,
  getXattr: () => Buffer.alloc(100),
  listXattrs: () => [Buffer.from('user.a')],
  list: () => ({ length: 3, at: () => ({ name: Buffer.from('name'), attributes }) }),
  read: (_, __, deliver) => deliver((___, into) => into.length),
  capacity: () => ({
    blockSize: 1,
    blocks: 1,
    freeBlocks: 1,
    availableBlocks: 1,
    files: 1,
    freeFiles: 1,
    maxNameBytes: 1,
  }),
  blockSize: 4096,
};
const fileSystem = new Proxy(ANSWERS, { get: (answers, name) => answers[name] ?? (() => {}) });

test('any message gets at most one reply that fits its buffer, or an errno', async () => {
  const dispatcher = new Dispatcher(fileSystem);
  const out = Buffer.alloc(MAX_TRANSFER_BYTES);
  const byte = fc.oneof(fc.constantFrom(0, 0, 0, 1, 0xff), fc.nat(255));
  const outcomes = new Set();
  await fc.assert(
    fc.asyncProperty(
      fc.oneof(fc.constantFrom(...Object.values(Opcode)), fc.nat(70)),
      fc.array(byte, { maxLength: 160, size: 'max' }),
      async (opcode, bytes) => {
        const message = Buffer.from(bytes);
        if (message.length >= 8) message.writeUInt32LE(opcode, 4);
        let replies = 0;
        const reply = (fill, capacity = 256) => {
          const room = out.subarray(0, capacity);
          expect(fill?.(room) ?? 0).toBeLessThanOrEqual(room.length);
          replies++;
        };
        try {
          await dispatcher.dispatch(parseRequest(message), reply);
          expect(replies).toBe([Opcode.Forget, Opcode.BatchForget].includes(opcode) ? 0 : 1);
          outcomes.add('answered');
        } catch (error) {
          if (!(error instanceof ErrnoError)) throw error;
          expect(replies).toBe(0);
          outcomes.add(error.code);
        }
      },
    ),
    { seed: 15, numRuns: 10_000 },
  );
  expect([...outcomes]).toEqual(expect.arrayContaining(['answered', 'EINVAL', 'ENOSYS', 'EBADF', 'ENOTSUP']));
});
