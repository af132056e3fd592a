import { backUpVolume } from '@keypad/agent';
import type { Command } from 'commander';
import { print } from '../output/print.js';
import { ProgressBar } from '../output/progress-bar.js';
import { byteSize, count, printable } from '../output/text.js';

export function addBackupCommand(program: Command): void {
  program
    .command('backup')
    .description(
      'copy a volume, mounted or not, or bring an earlier copy up to date; it needs no passphrase or key',
    )
    .argument('<volume>', "the volume's folder")
    .argument('<destination>', 'a new or empty folder, or the last backup')
    .option(
      '--force',
      'overwrite a copy that has been used since, and copy a volume that looks damaged or empty',
    )
    .action(async (volume: string, destination: string, { force }: { force?: true }, command: Command) => {
      const bar = new ProgressBar();
      const result = await backUpVolume(volume, destination, {
        force,
        onProgress: (done, total) => bar.advance(done, total),
      }).finally(() => bar[Symbol.dispose]());
      const { files, copiedFiles, copiedBytes, removedFiles } = result;
      print(command, result, () =>
        printable(
          `${result.destination} is up to date. Copied ${copiedFiles.toLocaleString('en-US')} of ${count(files, 'backing file')}, ${byteSize(copiedBytes)}, and removed ${removedFiles.toLocaleString('en-US')}.`,
        ),
      );
    });
}
