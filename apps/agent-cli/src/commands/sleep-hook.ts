import type { Command } from 'commander';
import { mounting } from '../mounting.js';
import { print } from '../output/print.js';

export function addSleepHookCommands(program: Command): void {
  const hook = program
    .command('sleep-hook')
    .description('keep the network up before sleep, until the erasure of keys is confirmed')
    .helpCommand(false);
  hook
    .command('install')
    .description("add the hook to NetworkManager, for all of this machine's users; needs root")
    .action(async (_: unknown, command: Command) => {
      const { installSleepHook, SLEEP_HOOK_FILE: file } = await mounting();
      installSleepHook();
      print(command, { file }, () => `Installed ${file}. It acts from the next sleep on.`);
    });

  hook
    .command('uninstall')
    .description('remove the hook; needs root')
    .action(async (_: unknown, command: Command) => {
      const { uninstallSleepHook, SLEEP_HOOK_FILE: file } = await mounting();
      const removed = uninstallSleepHook();
      print(command, { file, removed }, () => (removed ? `Removed ${file}.` : 'The hook was not installed.'));
    });

  hook
    .command('print')
    .description("show the hook's script, to read it or to install it in another way")
    .action(async (_: unknown, command: Command) => {
      const { SLEEP_HOOK: script, SLEEP_HOOK_FILE: file } = await mounting();
      print(command, { file, script }, () => script.replace(/\n$/, ''));
    });
}
