import { expect, test } from 'vitest';
import { Secret } from '../src/index.js';
import { MAX_CELL_BYTES, SLAB_BYTES } from '../src/locked-memory.js';

test.each([32, 5000, MAX_CELL_BYTES, MAX_CELL_BYTES + 1])(
  'secrets of %i bytes stay whole and apart across slabs',
  (length) => {
    const secrets = Array.from({ length: Math.ceil((3 * SLAB_BYTES) / length) }, () => new Secret(length));
    secrets.forEach((secret, index) => secret.bytes.fill(`${index},`));
    expect(secrets.every((secret, index) => secret.bytes.equals(Buffer.alloc(length, `${index},`)))).toBe(
      true,
    );
    for (const secret of secrets) secret.wipe();
  },
);
