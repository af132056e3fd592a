import { Home } from '@keypad/agent';
import type { Cleared } from '@keypad/agent/mount';
import type { Command } from 'commander';
import { mounting } from '../mounting.js';
import { note, print } from '../output/print.js';
import { ProgressBar } from '../output/progress-bar.js';
import { byteSize, count, printable } from '../output/text.js';

const describeCleared = ({ mountPoint, method, bytes, trimmedReserve, volumeIds }: Cleared) => [
  printable(`${method === 'wiped' ? 'Wiped' : 'Trimmed'} ${byteSize(bytes)} of free space at ${mountPoint}.`),
  ...(trimmedReserve
    ? []
    : ['The few blocks that the file system keeps for itself could be neither filled nor trimmed.']),
  volumeIds.length > 0
    ? `That is recorded for ${count(volumeIds.length, 'volume')}. Snapshots and backups may still hold the originals.`
    : 'Nothing was recorded, as this device knows of no protected folder there that was waiting for it.',
];

export function addWipeFreeSpaceCommand(program: Command): void {
  program
    .command('wipe-free-space')
    .description("clear a disk's free space of the plain files that protect removed, and record that")
    .argument('[folder]', 'a folder on the disk; by default, every disk on which one was protected')
    .option('--trim', 'have the drive discard the free space, in place of filling it; needs root')
    .action(async (folder: string | undefined, options: { trim?: true }, command: Command) => {
      const { wipeFreeSpace } = await mounting();
      using bar = new ProgressBar();
      const method = options.trim ? 'trimmed' : 'wiped';
      const cleared = await wipeFreeSpace(Home.from(process.env), folder, method, (mountPoint) => {
        bar[Symbol.dispose]();
        note(
          printable(
            options.trim
              ? `Trimming ${mountPoint}…`
              : `Filling ${mountPoint}… Other programs may briefly find it full.`,
          ),
        );
        return bar;
      });
      bar[Symbol.dispose]();
      print(
        command,
        { cleared },
        () => cleared.flatMap(describeCleared).join('\n') || 'No protected folder is waiting for this.',
      );
    });
}
