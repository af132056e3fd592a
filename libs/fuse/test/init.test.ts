import { expect, test } from 'vitest';
import { Dispatcher } from '../src/dispatcher.js';
import { Feature, MAX_TRANSFER_BYTES, Opcode } from '../src/wire.js';

function initReply(fileSystem, pageBytes) {
  const body = Buffer.alloc(16, 0xff);
  const out = Buffer.alloc(64);
  new Dispatcher(fileSystem, pageBytes).dispatch({ opcode: Opcode.Init, body }, (fill) => fill(out));
  return { features: out.readUInt32LE(12), maxWrite: out.readUInt32LE(20), maxPages: out.readUInt16LE(28) };
}

test.each([4, 16, 64])('with pages of %i KiB, the largest read and write fill a buffer exactly', (kib) => {
  const { maxWrite, maxPages } = initReply({}, kib * 1024);
  expect([maxWrite, maxPages * kib * 1024]).toEqual([MAX_TRANSFER_BYTES, MAX_TRANSFER_BYTES]);
});

test('a file system is left O_TRUNC, the umask and ACLs only if it asks', () => {
  const { features: plain } = initReply({}, 4096);
  expect(initReply({ truncatesOnOpen: true }, 4096).features ^ plain).toBe(Feature.AtomicTruncate);
  expect(initReply({ hasAcls: true }, 4096).features ^ plain).toBe(
    Feature.PosixAcl | Feature.DontMask | Feature.SetXattrExt,
  );
});
