import { hostname } from 'node:os';
import {
  commandMounts,
  deviceStatus,
  endOpenGap,
  enroll,
  Home,
  mountsAtLogin,
  tellOfScreenLock,
  type DeviceStatus,
  type MountStatus,
} from '@keypad/agent';
import { shownState } from '@keypad/protocol';
import type { Command } from 'commander';
import { formatDuration } from '../input/duration.js';
import { stateOf } from '../output/device-state.js';
import { journeyLines } from '../output/journeys.js';
import { describeNotices } from '../output/notices.js';
import { note, print } from '../output/print.js';
import { count, localTime, printable, table } from '../output/text.js';
import { tieLoginAfterEnrolling } from './admin/saved-login.js';

export const UNCONFIRMED =
  'The keys are erased, but the service could not be told. Until it is, a report lists their files as exposed.';

function describe({
  device,
  service,
  companion,
  mounts,
  unmounted,
  forks,
  silentMounts,
  gapObstacle,
}: DeviceStatus): string {
  if (!device || !service)
    return 'This device is not enrolled. Enroll it with: keypad enroll --server URL --token TOKEN';
  const mountTable = table<MountStatus>(
    {
      'COVERED FOLDER': (mount) => mount.mountPoint,
      VOLUME: (mount) => mount.volume,
      'KEYS IN MEMORY': (mount) => mount.keysInMemory,
      ACCESS: (mount) => (mount.ownerIsAway ? 'owner away' : mount.offline ? 'offline' : mount.access),
      'AT LOGIN': (mount) => (mountsAtLogin(mount.volume) ? 'yes' : 'no'),
      PID: (mount) => mount.pid,
    },
    mounts,
  );
  return [
    printable(`Device   ${device.name} (${device.deviceId}) of ${device.tenantName}`),
    printable(`Service  ${device.server}`),
    ...('problem' in service
      ? [printable(`State    unknown. ${service.problem}`)]
      : [
          `State    ${stateOf(service)}`,
          ...(shownState(service) === 'no-volume'
            ? ['         It has no volume. Make one with: keypad init FOLDER']
            : []),
          `Policy   keys live for ${formatDuration(service.policy.keyLifetimeMs)}; prefetch: ${service.policy.prefetch}`,
        ]),
    ...(companion
      ? [
          printable(
            `Paired   with ${companion.name} at ${companion.address}, until ${String(localTime(companion.expiresAt))}`,
          ),
        ]
      : []),
    '',
    mounts.length > 0 ? mountTable : 'No volume is mounted.',
    ...mounts.flatMap(journeyLines),
    ...(silentMounts > 0 ? [`${count(silentMounts, 'more mount')} did not answer.`] : []),
    ...unmounted.map(({ volume, mountPoint }) =>
      printable(`Not mounted: ${volume}${mountPoint === null ? '' : `, which belongs at ${mountPoint}`}`),
    ),
    ...(gapObstacle === null
      ? []
      : [
          printable(
            `The service's log has a gap, and this device cannot yet confirm that its earlier keys are erased. ${gapObstacle}.`,
          ),
        ]),
    ...forks.map((file) =>
      printable(`The service has signed two histories of a log. Give ${file} to an administrator.`),
    ),
    ...describeNotices(mounts),
    '',
    'Only files in these volumes are covered. To cover another folder, run: keypad protect FOLDER',
  ].join('\n');
}

export function addDeviceCommands(program: Command): void {
  program
    .command('enroll')
    .description("join this device to an organisation's service")
    .requiredOption('--server <url>', "the service's address")
    .requiredOption('--token <token>', 'an enrollment token from an administrator')
    .option('--name <name>', 'what administrators will call this device', hostname())
    .option('--serial <serial>', "its serial number (default: the firmware's, if it can be read)")
    .option(
      '--ca-file <file>',
      "the certificate of the private authority that signed the service's (default: KEYPAD_CA_FILE)",
    )
    .option('--force', 'enroll as a new device even if this one is enrolled already')
    .action(
      async (
        options: {
          server: string;
          token: string;
          name: string;
          serial?: string;
          caFile?: string;
          force?: boolean;
        },
        command: Command,
      ) => {
        const { deviceId, name, tenantId, tenantName, server } = await enroll(Home.from(process.env), {
          ...options,
          token: options.token.trim(),
        });
        await tieLoginAfterEnrolling();
        print(command, { deviceId, name, tenantId, tenantName, server }, () =>
          [
            printable(`Enrolled "${name}" in ${tenantName} as device ${deviceId}`),
            'Next, make a volume with: keypad init FOLDER',
          ].join('\n'),
        );
      },
    );

  program
    .command('status')
    .description("show this device's enrollment, its mounts and the keys in memory")
    .action(async (_: unknown, command: Command) => {
      const status = await deviceStatus(Home.from(process.env));
      print(command, status, () => describe(status));
    });

  program
    .command('lock')
    .description('erase every key in memory now; volumes stay mounted, and the next read is a new release')
    .option(
      '--screen',
      'act as a screen lock does: journeys go on, and the policy may keep the other keys too',
    )
    .action(async (options: { screen?: true }, command: Command) => {
      const home = Home.from(process.env);
      const { mounts, failures } = await (options.screen
        ? tellOfScreenLock(home)
        : commandMounts(home, 'lock'));
      if (failures.length > 0) throw failures[0];
      // A mount does this for itself.
      if (mounts.length === 0) await endOpenGap(home);
      const confirmed = mounts.every((mount) => mount.unconfirmedLeases === 0);
      if (!confirmed) note(UNCONFIRMED);
      print(command, { confirmed, mounts }, () =>
        mounts.length === 0
          ? 'No volume is mounted.'
          : options.screen
            ? `Told ${count(mounts.length, 'mount')} that the screen is locked.`
            : `Erased the keys of ${count(mounts.length, 'mount')}.`,
      );
    });
}
