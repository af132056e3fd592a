import type { ApiClient, Device, OwnerSessions } from '@keypad/protocol';
import type { Command } from 'commander';
import { confirm, offer } from '../../input/terminal.js';
import { note, print } from '../../output/print.js';
import { count, printable } from '../../output/text.js';
import { collectDeviceIds, connection, parseDeviceId } from './connection.js';
import { LOST_AT_HELP, readTime } from './response.js';

const ENROLLMENTS_NAMED = 20;

interface Options {
  lostAt?: string;
  keep?: string[];
  machine?: true;
  endSessions?: true;
  yes?: true;
}

/** What became of an offer, in words and for `--json`. */
interface Outcome<Fields> {
  fields: Fields;
  lines: string[];
}

/** A token that may only revoke is told nothing more. */
async function aboutOtherHolders(
  api: ApiClient,
  deviceId: string,
  incidentId: string,
  keep: string[],
): Promise<string[]> {
  const volumes = await api.listVolumes({ query: { deviceId, limit: 1000 } }).catch(() => undefined);
  const holders = (volumes?.items ?? []).flatMap((volume) => volume.holders);
  const hasMembers = holders.some((holder) => holder.access === 'granted' && !keep.includes(holder.deviceId));
  return [
    ...holders
      .filter(({ access }) => access === 'volume-closed')
      .map(
        (holder) =>
          `A volume is now closed to "${holder.name}" too. If that is safe, run: keypad admin grant ${holder.volumeId} ${holder.deviceId}`,
      ),
    ...(hasMembers
      ? [
          `What its volumes' other members read counts against it until you vouch for them: keypad admin incidents show ${incidentId}`,
        ]
      : []),
  ];
}

function named(devices: Device[]): string[] {
  const more = devices.length - ENROLLMENTS_NAMED;
  return [
    ...devices.slice(0, ENROLLMENTS_NAMED).map(({ name, deviceId }) => `  "${name}" (${deviceId})`),
    ...(more > 0 ? [`  and ${more} more`] : []),
  ];
}

async function offerMachine(
  api: ApiClient,
  { deviceId, incidentId }: Device,
  { machine, yes, keep = [], lostAt }: Options,
): Promise<Outcome<{ alsoRevoked: string[]; otherEnrollments: string[] }>> {
  const { items } = await api.listOtherEnrollments({ params: { deviceId } });
  const unkept = items.filter((other) => !keep.includes(other.deviceId));
  const opening = (others: Device[]) => [
    `The same machine has ${count(others.length, 'other enrollment')} that nobody has revoked:`,
    ...named(others),
  ];
  const question = [...opening(unkept), 'Revoke them too?'].map(printable).join('\n');
  const revoked = unkept.length > 0 && (machine ?? (!yes && (await offer(question)))) ? unkept : [];
  for (const other of revoked) await api.revokeDevice({ params: other, body: { lostAt, keep } });

  const left = items.filter((other) => !revoked.includes(other));
  const idsOf = (devices: Device[]) => devices.map((device) => device.deviceId);
  return {
    fields: { alsoRevoked: idsOf(revoked), otherEnrollments: idsOf(left) },
    lines: [
      ...(revoked.length > 0
        ? ['Revoked with it, each with an incident and a report of its own:', ...named(revoked)]
        : []),
      ...(left.length > 0
        ? [
            ...opening(left),
            `Revoke them too with: keypad admin revoke ${deviceId} --machine`,
            `Or, if they are other computers made from one image: keypad admin incidents other-machine ${String(incidentId)} --all`,
          ]
        : []),
    ],
  };
}

async function offerToEndSessions(
  api: ApiClient,
  { deviceId }: Device,
  { endSessions, yes }: Options,
): Promise<Outcome<{ endedSessions: OwnerSessions | null }>> {
  const params = { deviceId };
  const amount = ({ sessions, tokens }: OwnerSessions) =>
    `${count(sessions, 'session')} and ${count(tokens, 'API token')}`;
  if (!endSessions) {
    const open = await api.getOwnerSessions({ params });
    if (open.sessions + open.tokens === 0) return { fields: { endedSessions: null }, lines: [] };
    const fact = `Its owner, ${String(open.owner)}, has ${amount(open)}, which the device may hold.`;
    if (yes ?? !(await offer(printable(`${fact} End them?`))))
      return {
        fields: { endedSessions: null },
        lines: [`${fact} End them with: keypad admin revoke ${deviceId} --end-sessions`],
      };
  }
  const ended = await api.endOwnerSessions({ params });
  return {
    fields: { endedSessions: ended },
    lines: [
      ended.owner
        ? `Ended ${amount(ended)} of ${ended.owner}.`
        : 'Its owner is not a user here, so no session was ended.',
    ],
  };
}

/** The device is revoked before any offer is made, so that no question delays that. */
async function revoke(deviceId: string, given: Options, command: Command): Promise<void> {
  const { api } = connection();
  const params = { deviceId };
  const options = { ...given, lostAt: given.lostAt && readTime('Time of loss', given.lostAt) };
  const { lostAt, keep = [] } = options;
  if (!options.yes) {
    const { name, grants } = await api.getDevice({ params });
    await confirm(
      printable(
        `Revoke "${name}"? Its ${count(grants.length, 'volume')} will close to it, and to every device that is not a member or kept.`,
      ),
    );
  }
  const device = await api.revokeDevice({ params, body: { lostAt, keep } });

  // The revocation stands even if a further step fails, as when the caller's token was saved on that very device.
  const onFailure = (error: unknown) => {
    if (options.machine ?? options.endSessions) {
      note(printable(`Revoked "${device.name}", but a further step failed.`));
      throw error;
    }
    return { fields: {}, lines: [`Could not look for more to revoke: ${(error as Error).message}`] };
  };
  const machine = await offerMachine(api, device, options).catch(onFailure);
  const holders = await aboutOtherHolders(api, deviceId, String(device.incidentId), keep);
  // Last, because the caller's own token may be among them.
  const sessions = await offerToEndSessions(api, device, options).catch(onFailure);
  print(command, { ...device, ...machine.fields, ...sessions.fields }, () =>
    [
      `Revoked "${device.name}".`,
      ...new Set([...machine.lines, ...sessions.lines]),
      ...holders,
      `See what was exposed with: keypad admin report ${deviceId} --lost-at ${lostAt ?? 'TIME'}`,
    ]
      .map(printable)
      .join('\n'),
  );
}

export function addRevokeCommands(admin: Command): void {
  admin
    .command('revoke')
    .description('stop all key releases to a lost device; this can be undone')
    .argument('<device-id>', 'the lost device', parseDeviceId)
    .option('--lost-at <time>', LOST_AT_HELP)
    .option(
      '--keep <device-id>',
      'vouch that another device is with its owner, and keep its access to the same volumes (repeatable)',
      collectDeviceIds,
    )
    .option('--machine', 'also revoke the other enrollments of the same machine')
    .option('--end-sessions', "also end the sessions and API tokens of the device's owner")
    .option('-y, --yes', 'do not ask, and accept no further offer')
    .action(revoke);

  admin
    .command('restore')
    .description('undo a revocation or a retirement')
    .argument('<device-id>', 'the device', parseDeviceId)
    .action(async (deviceId: string, _: unknown, command: Command) => {
      const device = await connection().api.restoreDevice({ params: { deviceId } });
      print(command, device, () =>
        [
          printable(`Restored "${device.name}".`),
          'Any copy of its credential works again too. If a thief had the device, revoke it and enroll anew.',
        ].join('\n'),
      );
    });
}
