import {
  AlarmRules,
  RuleAction,
  ServiceError,
  type Alarm,
  type ApiClient,
  type Decoy,
} from '@keypad/protocol';
import { Argument, type Command } from 'commander';
import { UsageError } from '../../failure.js';
import { formatDuration, parseDuration } from '../../input/duration.js';
import { confirm } from '../../input/terminal.js';
import { note, print } from '../../output/print.js';
import { count, localTime, printable, table } from '../../output/text.js';
import { connection, parseDeviceId } from './connection.js';

const LATEST = { limit: 1000 };
const WITH_NOTICES = { notices: 'include' } as const;

function describeRules(rules: AlarmRules): string {
  const threshold = (rule: AlarmRules[keyof AlarmRules]) =>
    'files' in rule
      ? `${count(rule.files, 'file')} within ${formatDuration(rule.withinMs)}`
      : 'days' in rule
        ? count(rule.days, 'day')
        : null;
  return table<[string, AlarmRules[keyof AlarmRules]]>(
    { RULE: ([name]) => name, ACTION: ([, { action }]) => action, PAST: ([, rule]) => threshold(rule) },
    Object.entries(rules),
  );
}

function addAlarms(admin: Command): void {
  const alarms = admin.command('alarms').description('see and close alarms, and set their rules');
  alarms
    .command('list')
    .description('list the latest open alarms')
    .option('--all', 'acknowledged ones too')
    .action(async ({ all }: { all?: true }, command: Command) => {
      const { items } = await connection().api.listAlarms({
        query: { ...LATEST, ...WITH_NOTICES, state: all ? undefined : 'open' },
      });
      const columns = {
        ALARM: (alarm: Alarm) => alarm.alarmId,
        TIME: (alarm: Alarm) => localTime(alarm.at),
        DEVICE: (alarm: Alarm) => alarm.device?.name ?? null,
        STATE: (alarm: Alarm) => alarm.device?.state ?? null,
        WHAT: (alarm: Alarm) => alarm.summary,
      };
      print(command, items, () => (items.length > 0 ? table(columns, items) : 'There is no alarm.'));
    });
  alarms
    .command('acknowledge')
    .description('close an alarm; a suspended device stays so')
    .argument('<alarm-id>')
    .action(async (alarmId: string, _: unknown, command: Command) => {
      print(
        command,
        await connection().api.acknowledgeAlarm({ params: { alarmId }, query: WITH_NOTICES }),
        () => 'Acknowledged.',
      );
    });
  alarms
    .command('rules')
    .description('show the rules, or set one')
    .addArgument(new Argument('[rule]').choices(AlarmRules.keyof().options))
    .addArgument(new Argument('[action]').choices(RuleAction.options))
    .option('--files <count>', 'for bulk-read: how many keys are allowed', Number)
    .option('--within <duration>', 'for bulk-read: in how long', parseDuration)
    .option('--days <days>', 'for silent: how long a device may be', Number)
    .action(
      async (
        rule: keyof AlarmRules | undefined,
        action: RuleAction | undefined,
        { files, within, days }: Record<string, number | undefined>,
        command: Command,
      ) => {
        const { api } = connection();
        const current = await api.getAlarmRules();
        const changes = Object.entries({ action, files, withinMs: within, days }).filter(
          ([, value]) => value !== undefined,
        );
        if (!rule && changes.length > 0) throw new UsageError('No rule was named', 'Add --help to see them.');
        const rules =
          rule && changes.length > 0
            ? await api.setAlarmRules({
                body: { [rule]: { ...current[rule], ...Object.fromEntries(changes) } },
              })
            : current;
        print(command, rules, () => describeRules(rules));
      },
    );
}

function addDecoys(admin: Command): void {
  const decoys = admin
    .command('decoys')
    .description('files that nobody has reason to open, whose keys are refused');
  decoys
    .command('list')
    .description('list them')
    .action(async (_: unknown, command: Command) => {
      const { items } = await connection().api.listDecoys({ query: LATEST });
      print(command, items, () =>
        items.length > 0
          ? table<Decoy>(
              {
                PATH: (decoy) => decoy.path,
                VOLUME: (decoy) => decoy.volumeId,
                SINCE: (decoy) => localTime(decoy.createdAt),
              },
              items,
            )
          : 'There is no decoy.',
      );
    });
  for (const [name, description] of [
    ['add', 'make a file a decoy'],
    ['remove', 'make it an ordinary file again'],
  ] as const) {
    decoys
      .command(name)
      .description(description)
      .argument('<device-id>', 'a device that has the file', parseDeviceId)
      .argument('<path>', "its path from the volume's root")
      .action(async (deviceId: string, given: string, _: unknown, command: Command) => {
        const { api } = connection();
        const path = `/${given.replace(/^\/+/, '')}`;
        const files = (await api.findFiles({ query: { search: path, deviceId } })).items.filter(
          (file) => file.path === path && file.isCurrent,
        );
        if (files.length === 0)
          throw Object.assign(new Error(`That device has no file ${path}`), {
            code: 'not-found',
            hint: 'Look for it with: keypad admin who-opened NAME',
          });
        for (const { volumeId, auditId } of files)
          await api[`${name}Decoy`]({ params: { volumeId, auditId } });
        print(command, files, () => printable(`${path} is ${name === 'add' ? 'now' : 'no longer'} a decoy.`));
      });
  }
}

async function readmitAfterGap(api: ApiClient, isConfirmed: boolean) {
  try {
    return await api.readmitAfterGap();
  } catch (error) {
    if (!(error instanceof ServiceError) || error.code !== 'revocations-missing') throw error;
    const warning = printable(
      `${error.message}. A lost device that you have not revoked again will read its files.`,
    );
    if (isConfirmed) note(warning);
    else await confirm(`${warning}\nReadmit every device?`);
    return api.readmitAfterGap({ body: { acceptMissingRevocations: true } });
  }
}

export function addAlarmCommands(admin: Command): void {
  addAlarms(admin);
  addDecoys(admin);
  admin
    .command('readmit')
    .description('end the suspension of a device that is known to be safe')
    .argument('[device-id]', 'the suspended device', parseDeviceId)
    .option('--after-gap', 'every device that only a gap in the log suspended')
    .option('-y, --yes', 'with --after-gap: do not ask, even if revocations may be missing')
    .action(
      async (
        deviceId: string | undefined,
        { afterGap, yes }: { afterGap?: true; yes?: true },
        command: Command,
      ) => {
        if (Boolean(deviceId) === Boolean(afterGap))
          throw new UsageError(
            'Name a device, or give --after-gap',
            'List them with: keypad admin devices list --state suspended',
          );
        const { api } = connection();
        const outcome = await (deviceId
          ? api.readmitDevice({ params: { deviceId } })
          : readmitAfterGap(api, yes === true));
        print(command, outcome, () => `Readmitted ${count(outcome.readmitted, 'device')}.`);
      },
    );
  admin
    .command('networks')
    .description('show or replace the networks from which a device may ask for keys')
    .argument('<device-id>', 'the device', parseDeviceId)
    .argument('[networks...]', 'such as 192.0.2.0/24')
    .option('--any', 'allow every network')
    .action(async (deviceId: string, given: string[], { any }: { any?: true }, command: Command) => {
      if (any && given.length > 0)
        throw new UsageError('Both networks and --any were given', 'Leave one out.');
      const { api } = connection();
      const params = { deviceId };
      const allowed = await (any || given.length > 0
        ? api.setDeviceNetworks({ params, body: { networks: given } })
        : api.getDeviceNetworks({ params }));
      print(command, allowed, () => allowed.networks.join('\n') || 'Every network is allowed.');
    });
}
