import fs from 'node:fs';
import { beforeEach, expect, test } from 'vitest';
import { needs, newLaptop } from '../support/fixtures.js';
import { shell } from '../support/processes.js';

beforeEach((context) => needs(context, 'fuse'));

const { O_RDONLY, O_RDWR, O_TRUNC, O_WRONLY } = fs.constants;

test('O_TRUNC empties a file, sets its times and drops its privileges as on a disk', async () => {
  const laptop = await newLaptop();
  await laptop.mount();
  const file = laptop.path('file');
  for (const access of [O_RDONLY, O_WRONLY, O_RDWR]) {
    for (const contents of ['old', '']) {
      fs.writeFileSync(file, contents);
      fs.utimesSync(file, 1, 1);
      const reader = fs.openSync(file, 'r');
      fs.closeSync(fs.openSync(file, access | O_TRUNC));
      expect(fs.readFileSync(reader, 'utf8')).toBe('');
      expect(fs.fstatSync(reader).mtimeMs).toBeGreaterThan(1000);
      fs.closeSync(reader);
    }
  }

  const isRoot = process.getuid() === 0;
  const unprivileged = isRoot ? 'setpriv --bounding-set -fsetid' : '';
  const script = `chmod 6755 file; : > file; stat -c %a file; ${unprivileged} sh -c ': > file'; stat -c %a file`;
  expect(await shell(script, laptop.mountPoint)).toBe(`${isRoot ? 6755 : 755}\n755\n`);
});
