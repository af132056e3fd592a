import { existsSync, readFileSync, statfsSync } from 'node:fs';
import { onTestFinished } from 'vitest';
import { needs, scratch } from './fixtures.js';
import { run, shell } from './processes.js';

/** A small file system of its own on a loop device, whose raw image can be searched. */
export async function newLoopDisk(context, type = 'ext4') {
  needs(context, `mkfs.${type}`);
  if (process.getuid() !== 0 || !existsSync('/dev/loop-control')) context.skip('a loop device needs root');
  if (!readFileSync('/proc/filesystems', 'utf8').includes(type)) context.skip(`this kernel has no ${type}`);
  const folder = scratch();
  const top = `${folder}/disk`;
  await shell(
    `chmod 755 . && truncate -s ${type === 'xfs' ? 300 : 48}M image && mkfs.${type} -q image && mkdir disk && mount -o loop image disk`,
    folder,
  );
  onTestFinished(() => run('umount', ['-l', top]));
  const sync = () => shell('sync -f .', top);
  return {
    top,
    sync,
    /** Those of the words that someone with the raw disk finds. */
    async find(...words) {
      await sync();
      const image = readFileSync(`${folder}/image`);
      return words.filter((word) => image.includes(word));
    },
    /** The disk gives back what it had set aside for a write once that is synced, so one file does not fill it. */
    fill: () =>
      shell(
        'for n in 1 2 3 4; do dd if=/dev/zero of=filler-$n bs=1k 2> /dev/null || true; sync -f .; done',
        top,
      ),
    async freeBlocks() {
      await sync();
      return statfsSync(top).bfree;
    },
  };
}
