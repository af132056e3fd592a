import type { DevicePolicy, Policy } from '@keypad/protocol';
import { Option, type Command } from 'commander';
import { UsageError } from '../../failure.js';
import { formatDuration, parseDuration } from '../../input/duration.js';
import { print } from '../../output/print.js';
import { printable } from '../../output/text.js';
import { connection, parseDeviceId } from './connection.js';

const lengthOrOff = (ms: number) => (ms === 0 ? 'off' : formatDuration(ms));
const parseLengthOrOff = (text: string) => (text === 'off' ? 0 : parseDuration(text));

/** A comma within a name is written with a backslash before it. The option may be given more than once. */
function parseLabels(text: string, earlier: string[] = []): string[] {
  const names = text.split(/(?<!\\),/).map((name) => name.replaceAll('\\,', ',').trim());
  return [...new Set([...earlier, ...names.filter(Boolean)])];
}

function describe({ effective, overrides }: Pick<DevicePolicy, 'effective' | 'overrides'>): string {
  const line = (label: string, setting: keyof Policy, value: string) =>
    label.padEnd(18) + value + (setting in overrides ? ' (this device only)' : '');
  // A service of an earlier release has neither offline writing nor journeys.
  const { offlineWriting = 'off', journeyMs = 0, journeyExcludes = [] } = effective;
  const excluded = journeyExcludes.map((name) => printable(name).replaceAll(',', '\\,')).join(', ');
  return [
    line('Key lifetime', 'keyLifetimeMs', formatDuration(effective.keyLifetimeMs)),
    line('Prefetch', 'prefetch', effective.prefetch),
    line('Name grace', 'unnamedKeyMs', formatDuration(effective.unnamedKeyMs)),
    line('Screen lock', 'screenLock', effective.screenLock),
    line('Hoard', 'hoardMs', lengthOrOff(effective.hoardMs)),
    line('Absence', 'absence', effective.absence),
    line('Offline writing', 'offlineWriting', offlineWriting),
    line('Longest journey', 'journeyMs', lengthOrOff(journeyMs)),
    line('Journey excludes', 'journeyExcludes', excluded || 'nothing'),
  ].join('\n');
}

function printPolicy(command: Command, policy: Policy | DevicePolicy): void {
  print(command, policy, () =>
    describe('effective' in policy ? policy : { effective: policy, overrides: {} }),
  );
}

const deviceOption = () =>
  new Option('--device <device-id>', 'for one device, in place of the whole organisation').argParser(
    parseDeviceId,
  );

export function addPolicyCommands(admin: Command): void {
  const policy = admin
    .command('policy')
    .description("show or change the organisation's policy, or a device's");
  policy
    .command('show')
    .description('show the policy')
    .addOption(deviceOption())
    .action(async ({ device }: { device?: string }, command: Command) => {
      const { api } = connection();
      printPolicy(
        command,
        await (device ? api.getDevicePolicy({ params: { deviceId: device } }) : api.getPolicy()),
      );
    });

  policy
    .command('set')
    .description('change the policy, from the next release on')
    .option(
      '--key-lifetime <duration>',
      'how long a key stays in memory; shorter gives tighter reports and more requests',
      parseDuration,
    )
    .addOption(
      new Option(
        '--prefetch <mode>',
        "on fetches a folder's keys at its third miss: quicker scans, longer reports",
      ).choices(['on', 'off']),
    )
    .option(
      '--name-grace <duration>',
      'how long a new or renamed file stays usable before the service has its name',
      parseDuration,
    )
    .addOption(
      new Option(
        '--screen-lock <keys>',
        'erase ends every lease when the screen locks: shorter reports, and a wait at the next read',
      ).choices(['erase', 'keep']),
    )
    .option(
      '--hoard <duration>',
      'how long a companion keeps keys, or off; longer allows longer trips, and lists more if both are lost',
      parseLengthOrOff,
    )
    .addOption(
      new Option(
        '--absence <io>',
        'what programs do while the owner of a volume that requires presence is away',
      ).choices(['wait', 'fail']),
    )
    .addOption(
      new Option(
        '--offline-writing <mode>',
        'on lets people save while the service is out of reach; no report lists a file that was then being written',
      ).choices(['on', 'off']),
    )
    .option(
      '--journey <duration>',
      'the longest time for which folders can be taken offline, or off; a loss meanwhile exposes all their files',
      parseLengthOrOff,
    )
    .option(
      '--journey-excludes <labels>',
      'the labels whose files are never taken on a journey, separated by commas; "" for none',
      parseLabels,
    )
    .addOption(deviceOption())
    .action(
      async (
        options: {
          device?: string;
          keyLifetime?: number;
          nameGrace?: number;
          hoard?: number;
          journey?: number;
        } & Partial<
          Pick<Policy, 'prefetch' | 'screenLock' | 'absence' | 'offlineWriting' | 'journeyExcludes'>
        >,
        command: Command,
      ) => {
        const body = {
          keyLifetimeMs: options.keyLifetime,
          prefetch: options.prefetch,
          unnamedKeyMs: options.nameGrace,
          screenLock: options.screenLock,
          hoardMs: options.hoard,
          absence: options.absence,
          offlineWriting: options.offlineWriting,
          journeyMs: options.journey,
          journeyExcludes: options.journeyExcludes,
        };
        if (Object.values(body).every((value) => value === undefined))
          throw new UsageError('No setting was given', 'Add --help to see the settings.');
        const { api } = connection();
        printPolicy(
          command,
          await (options.device
            ? api.setDevicePolicy({ params: { deviceId: options.device }, body })
            : api.setPolicy({ body })),
        );
      },
    );

  policy
    .command('reset')
    .description("remove a device's overrides")
    .addOption(deviceOption().makeOptionMandatory())
    .action(async ({ device }: { device: string }, command: Command) => {
      const { api } = connection();
      const params = { deviceId: device };
      const { overrides } = await api.getDevicePolicy({ params });
      printPolicy(
        command,
        await api.setDevicePolicy({
          params,
          body: Object.fromEntries(Object.keys(overrides).map((setting) => [setting, null])),
        }),
      );
    });
}
