import { AuthenticationError, NoteKey, Secret, SigningKey } from '@keypad/crypto';
import { expect, test } from 'vitest';
import { checkpointText, openCheckpoint } from '../src/node/checkpoints.js';

const signingKey = new SigningKey(Secret.random());
const key = new NoteKey('keypad', signingKey.publicKey);
const head = { origin: 'keypad/tenant/admin', size: 3, root: Buffer.alloc(32), time: 2000 };
const open = (checkpoint) =>
  openCheckpoint(key, key.sign(signingKey, checkpointText(checkpoint)), head.origin);

test.each([
  ['of the first generation', {}, 'keypad/tenant/admin'],
  ['of a later generation', { gapAt: 1500, generation: 1500 }, 'keypad/tenant/admin/1500'],
  ['with a gap under the first origin, as release 0.1.0 signed it,', { gapAt: 1500 }, 'keypad/tenant/admin'],
])("a checkpoint %s opens by the log's first origin", (_, fields, firstLine) => {
  const checkpoint = { ...head, ...fields };
  expect([checkpointText(checkpoint).split('\n')[0], open(checkpoint)]).toEqual([firstLine, checkpoint]);
});

test.each([
  ['admits no gap', { generation: 1500 }],
  ['admits another gap', { gapAt: 1000, generation: 1500 }],
  ['is of another log', { origin: 'keypad/other/admin', gapAt: 1500, generation: 1500 }],
])('a later generation that %s is refused', (_, fields) => {
  expect(() => open({ ...head, ...fields })).toThrow(AuthenticationError);
});
