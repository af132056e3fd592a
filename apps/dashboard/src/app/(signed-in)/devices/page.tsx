'use client';
import { DeviceFilter, DeviceState, routes, SILENT_DAYS, targetOf, type Device } from '@keypad/protocol';
import { Download, Plus, SearchX, Upload, X } from 'lucide-react';
import Link from 'next/link';
import { KEEP_ROWS, REFRESH_MS, useApi } from '@/api/queries';
import { useSession } from '@/api/session';
import { NoDevices } from '@/features/devices/no-devices';
import { StateBadges } from '@/features/devices/state-badges';
import { count, number } from '@/lib/text';
import { useUrlState } from '@/lib/use-url-state';
import { DEVICE_STATES } from '@/lib/words';
import { Filter, SearchBox } from '@/ui/filters';
import { DeviceLink } from '@/ui/links';
import { Card, Page } from '@/ui/page';
import { Empty } from '@/ui/states';
import { PagedTable, type Column } from '@/ui/table';
import { Ago, Name, None } from '@/ui/text';

const COLUMNS: Column<Device>[] = [
  { title: 'Name', sortKey: 'name', cell: (device) => <DeviceLink {...device} /> },
  { title: 'State', sortKey: 'state', cell: (device) => <StateBadges device={device} /> },
  { title: 'Owner', sortKey: 'owner', cell: (device) => <Name>{device.owner}</Name> },
  {
    title: 'Serial',
    sortKey: 'serial',
    cell: (device) => (
      <code>
        <Name>{device.serial}</Name>
      </code>
    ),
  },
  {
    title: 'Agent',
    isMinor: true,
    sortKey: 'agentVersion',
    cell: (device) => <Name>{device.agentVersion}</Name>,
  },
  { title: 'Last contact', sortKey: 'lastContactAt', cell: (device) => <Ago at={device.lastContactAt} /> },
  {
    title: 'Keys in memory',
    kind: 'number',
    isMinor: true,
    cell: (device) => (device.state === 'unprotected' ? <None /> : number(device.keysInMemory)),
  },
];

/** Filters that links from other pages set, and that have no menu here. */
const CHIPS = {
  sharesSerial: 'Shared serial',
  agentVersion: 'Agent',
  enrollmentTokenId: 'From one token',
} as const;

/** A mistyped part of the address is left out, and the rest still applies. */
function readFilter(get: (name: string) => string | undefined): DeviceFilter {
  const parts = Object.entries(DeviceFilter.shape).map(([name, schema]) => [
    name,
    schema.safeParse(get(name)).data,
  ]);
  return DeviceFilter.parse(Object.fromEntries(parts));
}

export default function DevicesPage() {
  const { can } = useSession();
  const url = useUrlState();
  const filter = readFilter(url.get);
  const { sort, order, ...conditions } = filter;
  const isFiltered = Object.values(conditions).some(Boolean);
  const paging = url.paging();
  const devices = useApi(
    'listDevices',
    { query: { ...filter, ...paging.query } },
    { ...KEEP_ROWS, refetchInterval: REFRESH_MS },
  );
  const total = devices.data?.total;

  return (
    <Page
      title="Devices"
      lead={
        <span role="status">
          {total === undefined ? '\u00a0' : `${count(total, 'device')}${isFiltered ? ' found' : ''}`}
        </span>
      }
      actions={
        <>
          <a className="button" download href={targetOf(routes.exportDevices, { query: filter })}>
            <Download />
            Export CSV
          </a>
          {can('devices:write') && (
            <Link className="button" href="/import">
              <Upload />
              Import
            </Link>
          )}
          {can('devices:enroll') && (
            <Link className="button primary" href="/enroll">
              <Plus />
              Enroll
            </Link>
          )}
        </>
      }
    >
      <Card flush>
        <div className="toolbar">
          <SearchBox label="Search by name, serial or owner" />
          <Filter
            name="state"
            label="State"
            any="Any state"
            options={DeviceState.options.map((state) => [
              state,
              state === 'active' ? 'Active' : DEVICE_STATES[state].label,
            ])}
          />
          <Filter
            name="protects"
            label="Protection"
            any="Any protection"
            options={[
              ['volume', DEVICE_STATES.active.label],
              ['nothing', DEVICE_STATES['no-volume'].label],
            ]}
          />
          <Filter
            name="kind"
            label="Kind"
            any="Any kind"
            options={[
              ['computer', 'Computers'],
              ['drive', 'Drives'],
            ]}
          />
          <Filter
            name="contact"
            label="Last contact"
            any="Any contact"
            options={[
              ['recent', 'In the last day'],
              ['silent', `Silent for ${SILENT_DAYS} days`],
            ]}
          />
          {(Object.keys(CHIPS) as (keyof typeof CHIPS)[])
            .filter((name) => filter[name])
            .map((name) => (
              <button
                key={name}
                type="button"
                className="button"
                onClick={() => url.set({ [name]: undefined })}
              >
                <span className="visually-hidden">Remove the filter</span>
                {CHIPS[name]}
                {name === 'agentVersion' && <Name>{filter[name] ?? ''}</Name>}
                <X />
              </button>
            ))}
        </div>
        <PagedTable
          label="Devices"
          query={devices}
          paging={paging}
          columns={COLUMNS}
          rowKey={(device) => device.deviceId}
          sorting={{ sort, order, onSort: (by, direction) => url.set({ sort: by, order: direction }) }}
          empty={
            isFiltered ? (
              <Empty
                icon={SearchX}
                title="No device matches"
                action={
                  <Link className="button" href="/devices">
                    Clear the filters
                  </Link>
                }
              />
            ) : (
              <NoDevices />
            )
          }
        />
      </Card>
    </Page>
  );
}
