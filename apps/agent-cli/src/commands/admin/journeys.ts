import type { Device, Journey } from '@keypad/protocol';
import type { Command } from 'commander';
import { print } from '../../output/print.js';
import { count, localTime, table } from '../../output/text.js';
import { allPages, connection, parseDeviceId } from './connection.js';

/** For a device's row in the fleet. */
export function travelOf({ travel }: Device): string | null {
  if (!travel) return null;
  return travel.isRunning ? `until ${String(localTime(travel.endsAt))}` : 'end unconfirmed';
}

const COLUMNS: Record<string, (journey: Journey) => string | number | null> = {
  'DEVICE ID': ({ deviceId }) => deviceId,
  NAME: ({ deviceName }) => deviceName,
  OWNER: ({ owner }) => owner,
  STATE: ({ state, decoys }) => (decoys > 0 ? `${state}, ${count(decoys, 'decoy')} withheld` : state),
  UNTIL: ({ endsAt, endedAt }) => localTime(endedAt ?? endsAt),
  KEYS: ({ keys }) => keys,
  TAKEN: ({ taken }) => taken.map(({ nodeId, path }) => path ?? nodeId.slice(0, 12)).join(', '),
};

export function addJourneysCommand(admin: Command): void {
  admin
    .command('journeys')
    .description('list who has taken which folders offline, and until when')
    .argument('[device-id]', 'only those of this device', parseDeviceId)
    .option('--all', 'also those whose end is confirmed')
    .action(async (deviceId: string | undefined, { all }: { all?: boolean }, command: Command) => {
      const { api } = connection();
      const found = await allPages((page) =>
        api.listJourneys({ query: { ...page, deviceId, state: all ? undefined : 'open' } }),
      );
      print(command, found, () => (found.length > 0 ? table(COLUMNS, found) : 'No journeys.'));
    });
}
