import { DeviceFilter, DeviceState, SILENT_DAYS } from '@keypad/protocol';
import { Option, type Command } from 'commander';

const { kind, contact, protects, sort, order } = DeviceFilter.shape;

export type FilterOptions = Omit<Partial<DeviceFilter>, 'sharesSerial'> & { sharesSerial?: true };

/** The options that choose and order devices, for the list and its export alike. */
export function withFilterOptions(command: Command): Command {
  return command
    .option('--search <text>', 'only those with this in their name, serial, owner or ID')
    .addOption(new Option('--state <state>', 'only those in this state').choices(DeviceState.options))
    .addOption(
      new Option('--contact <when>', `heard from in the last day, or not for ${SILENT_DAYS} days`).choices(
        contact.unwrap().options,
      ),
    )
    .addOption(new Option('--kind <kind>', 'only those of this kind').choices(kind.unwrap().options))
    .addOption(
      new Option('--protects <what>', 'only active ones that have a volume, or that protect nothing').choices(
        protects.unwrap().options,
      ),
    )
    .option('--shares-serial', 'only those whose serial another device has too')
    .option('--agent-version <version>', 'only those that run this version')
    .addOption(
      new Option('--sort <field>', 'what to order by (default: name)').choices(sort.unwrap().options),
    )
    .addOption(new Option('--order <direction>', '(default: asc)').choices(order.unwrap().options));
}

export const filterOf = ({ sharesSerial, ...options }: FilterOptions): Partial<DeviceFilter> => ({
  ...options,
  sharesSerial: sharesSerial && 'true',
});
