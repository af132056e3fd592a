import type { Device, DeviceDetail, Grant } from '@keypad/protocol';
import type { Command } from 'commander';
import { stateOf } from '../../output/device-state.js';
import { print } from '../../output/print.js';
import { localTime, table } from '../../output/text.js';
import { allPages, connection, parseDeviceId } from './connection.js';
import { filterOf, withFilterOptions, type FilterOptions } from './device-filter.js';
import { addInventoryCommands } from './inventory.js';
import { addJourneysCommand, travelOf } from './journeys.js';

const COLUMNS = {
  'DEVICE ID': (device: Device) => device.deviceId,
  NAME: (device: Device) => device.name,
  KIND: (device: Device) => device.kind,
  STATE: stateOf,
  OWNER: (device: Device) => device.owner,
  SERIAL: (device: Device) => device.serial,
  'LAST CONTACT': (device: Device) => localTime(device.lastContactAt),
};

/** Most of the time nobody travels, and the table is wide enough. */
const deviceTable = (devices: Device[]) =>
  table(devices.some(({ travel }) => travel) ? { ...COLUMNS, JOURNEY: travelOf } : COLUMNS, devices);

function describe(device: DeviceDetail): string {
  const volumes = table<Grant>(
    {
      'VOLUME ID': (grant) => grant.volumeId,
      ACCESS: (grant) => (grant.endedAt ? 'ended' : grant.access),
      GRANTED: (grant) => localTime(grant.grantedAt),
    },
    device.grants,
  );
  return `${deviceTable([device])}\n\n${device.grants.length > 0 ? volumes : 'It has no volumes.'}`;
}

export function addFleetCommands(admin: Command): void {
  const devices = admin.command('devices').description('look at the fleet');
  withFilterOptions(devices.command('list'))
    .description('list devices')
    .action(async (options: FilterOptions, command: Command) => {
      const { api } = connection();
      const found = await allPages((page) => api.listDevices({ query: { ...page, ...filterOf(options) } }));
      print(command, found, () =>
        found.length > 0
          ? deviceTable(found)
          : 'No devices. Get a token for one with: keypad admin enroll-token',
      );
    });
  devices
    .command('show')
    .description('show a device and its volumes')
    .argument('<device-id>', 'from the list', parseDeviceId)
    .action(async (deviceId: string, _: unknown, command: Command) => {
      const device = await connection().api.getDevice({ params: { deviceId } });
      print(command, device, () => describe(device));
    });
  addInventoryCommands(devices);
  addJourneysCommand(admin);
}
