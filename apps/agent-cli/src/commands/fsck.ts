import { checkVolume, type Finding } from '@keypad/agent';
import type { Command } from 'commander';
import { fileOption, PASSPHRASE } from '../input/secrets.js';
import { print } from '../output/print.js';
import { ProgressBar } from '../output/progress-bar.js';
import { count, printable } from '../output/text.js';
import { withVolume } from './files.js';

const line = ({ outcome, path, backingFile, problem }: Finding) =>
  printable(`${outcome}: ${path === null ? '' : `${path}: `}${problem} (${backingFile})`);

export function addFsckCommand(program: Command): void {
  program
    .command('fsck')
    .description(
      'check an unmounted volume, name what is damaged and repair what is safe; it deletes nothing',
    )
    .argument('<volume>', "the volume's folder")
    .option('-n, --dry-run', 'change nothing')
    .option(
      '--set-aside',
      "move unreadable entries to the volume's damaged folder, which frees their names, and give up on what a copy lacks",
    )
    .option('--restore-conflicts', "make each of a sync tool's conflict copies a file of its own")
    .option('--decrypt', 'also authenticate all contents, which logs a release of every key')
    .addOption(fileOption(PASSPHRASE))
    .action(
      async (
        _: string,
        options: { dryRun?: true; decrypt?: true; setAside?: true; restoreConflicts?: true },
        command: Command,
      ) => {
        const checked = { files: 0, bytes: 0 };
        const findings = await withVolume(command, options.dryRun ? 'read' : 'write', async (session) => {
          if (session.open.backup) session.open.backup.isOnlyRepaired = true;
          using bar = new ProgressBar();
          const onFile = (bytes: number) =>
            bar.advance(
              Object.assign(checked, { files: checked.files + 1, bytes: checked.bytes + bytes }),
              undefined,
            );
          const check = () =>
            checkVolume(session.volume, {
              repairs: !options.dryRun,
              decrypts: options.decrypt === true,
              setsAside: options.setAside,
              restoresConflicts: options.restoreConflicts,
              onFile,
            });
          return await (options.dryRun ? check() : session.change(check));
        });
        const tally = (wanted: Finding['outcome']) =>
          findings.filter(({ outcome }) => outcome === wanted).length;
        const [damaged, repairable, repaired] = [tally('damaged'), tally('repairable'), tally('repaired')];
        const verdict = `Checked ${count(checked.files, 'file')}: ${damaged} damaged, ${options.dryRun ? `${repairable} repairable` : `${repaired} repaired`}.`;
        print(command, { ...checked, damaged, repairable, repaired, findings }, () =>
          [...findings.map(line), verdict].join('\n'),
        );
        if (damaged + repairable === 0) return;
        throw Object.assign(new Error('The volume is damaged'), {
          code: 'EIO',
          ...(damaged === 0 && { hint: 'Run this again without --dry-run.' }),
        });
      },
    );
}
