import { realpathSync } from 'node:fs';
import { Home } from '@keypad/agent';
import type { Diagnosis, Installed, Protected } from '@keypad/agent/mount';
import type { Command } from 'commander';
import { fileOption, PASSPHRASE, secretFrom } from '../input/secrets.js';
import { mounting } from '../mounting.js';
import { note, print } from '../output/print.js';
import { ProgressBar } from '../output/progress-bar.js';
import { byteSize, count, printable } from '../output/text.js';
import { recoveryNote, type PassphraseOptions } from './volume.js';

const WHY_NOT_OVERWRITTEN = {
  open: 'a program had it open',
  linked: 'it has a hard link outside the folder',
  unchecked: 'the system would not say whether a program had it open',
  unwritable: 'it could not be written to',
};

const describeOriginals = ({ notOverwritten }: Pick<Protected, 'notOverwritten'>) => [
  notOverwritten.length === 0
    ? 'The originals were overwritten and removed.'
    : `The originals were removed, ${count(notOverwritten.length, 'file')} without being overwritten:`,
  ...notOverwritten.map(({ path, reason }) => printable(`  ${path}: ${WHY_NOT_OVERWRITTEN[reason]}`)),
  'Their contents, and earlier versions, may linger in free space, snapshots and backups.',
  'No report on this device can be clear until you have run: keypad wipe-free-space',
];

export function addProtectCommand(program: Command): void {
  program
    .command('protect')
    .description('turn a folder into a volume that is mounted in its place; run it again to resume')
    .argument('<folder>', 'the folder, with its files')
    .option('--volume <folder>', 'where the ciphertext goes (default: a hidden folder beside it)')
    .addOption(fileOption(PASSPHRASE))
    .action(async (folder: string, options: PassphraseOptions & { volume?: string }, command: Command) => {
      const home = Home.from(process.env);
      const { protect, mountInBackground } = await mounting();
      const made = { recoveryCode: null as string | null };
      using bar = new ProgressBar();
      const { order, volumeKey, ...result } = await protect(home, folder, options.volume, {
        askPassphrase: (isNew) => secretFrom(PASSPHRASE, options.passphraseFile, isNew)(),
        // Shown at once, as the copy may be cut short.
        created: (code) => note(`${recoveryNote((made.recoveryCode = code.bytes.toString()))}\n`),
        step: (name) => {
          bar[Symbol.dispose]();
          note(`${name}…`);
          return bar;
        },
        warn: (error) => note(`Warning: ${(error as Error).message}`),
      });
      bar[Symbol.dispose]();
      const { pid, volume, mountPoint } = await mountInBackground(home, order, () =>
        Promise.resolve(volumeKey),
      );
      print(command, { ...result, ...made, pid, volume, mountPoint }, () =>
        [
          printable(
            `${mountPoint} is protected: ${count(result.files, 'file')}, ${byteSize(result.bytes)}. Its ciphertext is in ${volume}.`,
          ),
          ...(result.hadOriginals ? describeOriginals(result) : []),
          'To mount it at each login, run: keypad service install',
        ].join('\n'),
      );
    });
}

const describeInstalled = ({ volume, mountPoint, started }: Installed) =>
  printable(
    `${volume} will be mounted at ${mountPoint} ${started ? 'now and at each login' : 'from the next login on'}.`,
  );

export function addServiceCommands(program: Command): void {
  const service = program
    .command('service')
    .description('mount volumes at login, through systemd')
    .helpCommand(false);
  service
    .command('install')
    .description('mount a volume at each login, with its passphrase kept in the desktop keyring')
    .argument('[volume]', 'by default, every volume that has been mounted here')
    .argument('[mountpoint]', 'by default, where it was last mounted')
    .option('--askpass <command>', 'keep no passphrase, and take it from what this shell command prints')
    .addOption(fileOption(PASSPHRASE))
    .action(
      async (
        volume: string | undefined,
        mountPoint: string | undefined,
        options: PassphraseOptions & { askpass?: string },
        command: Command,
      ) => {
        const home = Home.from(process.env);
        const { chooseLoginMounts, installLoginMount } = await mounting();
        const keypad = [process.execPath, realpathSync(process.argv[1] ?? '')];
        const installed: Installed[] = [];
        for (const mount of chooseLoginMounts(home, volume, mountPoint)) {
          const ask = secretFrom(
            { ...PASSPHRASE, what: printable(`passphrase of ${mount.volume}`) },
            options.passphraseFile,
          );
          installed.push(await installLoginMount(home, mount, keypad, options.askpass ?? ask));
        }
        print(command, installed, () => installed.map(describeInstalled).join('\n'));
      },
    );

  service
    .command('uninstall')
    .description('stop mounting at login, and take the passphrase out of the keyring')
    .argument('[volume]', 'by default, all of them')
    .action(async (volume: string | undefined, _: unknown, command: Command) => {
      const removed = (await mounting()).uninstallLoginMounts(Home.from(process.env), volume);
      print(
        command,
        removed,
        () =>
          removed.map((folder) => printable(`${folder} is no longer mounted at login.`)).join('\n') ||
          'Nothing was mounted at login.',
      );
    });
}

const describeDiagnosis = ({ verdict, check, detail, hint }: Diagnosis) =>
  printable(`${verdict.padEnd(9)}${check.padEnd(15)}${detail}.`) +
  (hint ? `\n${' '.repeat(24)}${printable(hint)}` : '');

export function addDoctorCommand(program: Command): void {
  program
    .command('doctor')
    .description('explain what keeps Keypad from working here, or weakens it')
    .action(async (_: unknown, command: Command) => {
      const checks = await (await mounting()).diagnose(Home.from(process.env));
      print(command, { checks }, () => checks.map(describeDiagnosis).join('\n'));
      const first = checks.find(({ verdict }) => verdict === 'problem');
      if (first) throw Object.assign(new Error(first.detail), { code: 'diagnosed', hint: first.hint });
    });
}
