'use client';
import { Id, shownState, type DeviceDetail } from '@keypad/protocol';
import Link from 'next/link';
import { LIVE_MS, useApi } from '@/api/queries';
import { Activity, Addresses, LiveEvents } from '@/features/activity/device-activity';
import { AllowedNetworks } from '@/features/alarms/allowed-networks';
import { Pairings } from '@/features/companions/pairings';
import { DeviceActions } from '@/features/devices/device-actions';
import { StateBadge } from '@/features/devices/state-badges';
import { Volumes } from '@/features/volumes/volumes';
import { IncidentTable } from '@/features/incidents/incident-table';
import { Journeys } from '@/features/journeys/journeys';
import { DevicePolicy } from '@/features/policy/device-policy';
import { incidentHref } from '@/lib/links';
import { number } from '@/lib/text';
import { useUrlState } from '@/lib/use-url-state';
import { DEVICE_KINDS } from '@/lib/words';
import { Card, Page } from '@/ui/page';
import { Loaded, Notice } from '@/ui/states';
import { PendingPage } from '@/ui/pending-page';
import { Ago, Facts, Name, Time } from '@/ui/text';

const BACK = { href: '/devices', label: 'Devices' };

function Notices({ device }: { device: DeviceDetail }) {
  const { kind, state, revokedAt, incidentId, sharesSerial, serial } = device;
  return (
    <>
      {state === 'revoked' && (
        <Notice
          tone="danger"
          title={
            <>
              Revoked at <Time at={revokedAt} />
            </>
          }
          action={
            incidentId && (
              <Link className="button" href={incidentHref(incidentId)}>
                Open the incident
              </Link>
            )
          }
        >
          The service releases no keys to this device.
        </Notice>
      )}
      {state === 'suspended' && (
        <Notice
          tone="warning"
          title="Suspended"
          action={
            <Link className="button" href="/alarms">
              See the alarms
            </Link>
          }
        >
          The service releases no keys to this device until it is readmitted.
        </Notice>
      )}
      {state === 'retired' && (
        <Notice title="Retired">
          The service releases no keys to this device. Its history and its volumes’ keys are kept.
        </Notice>
      )}
      {kind !== 'computer' && state === 'active' && (
        <Notice title="Revoking this drive closes it everywhere">
          {kind === 'drive'
            ? 'It opens on the computers that have a grant, and each of them logs its own use of it.'
            : 'It opens on any computer with its passphrase, and that use is logged here. A computer with a grant logs its own.'}
        </Notice>
      )}
      {shownState(device) === 'no-volume' && (
        <Notice tone="warning" title="This device has no volume">
          If it is lost, Keypad can say nothing about its files. Grant it a volume, or run{' '}
          <code>keypad protect FOLDER</code> on it.
        </Notice>
      )}
      {state === 'unprotected' && (
        <Notice tone="warning" title="This device came from an inventory">
          It is protected once a machine enrolls with its serial, and has a volume.
        </Notice>
      )}
      {sharesSerial && (
        <Notice
          title="Another device has the same serial"
          action={
            <Link className="button" href={`/devices?search=${encodeURIComponent(serial ?? '')}`}>
              Compare them
            </Link>
          }
        >
          The machine was reinstalled or cloned. Each enrollment keeps its own keys, history and revocation.
        </Notice>
      )}
    </>
  );
}

function PastIncidents({ deviceId }: { deviceId: string }) {
  const incidents = useApi('listIncidents', { query: { deviceId } }).data?.items ?? [];
  return (
    incidents.length > 0 && (
      <Card title="Incidents" flush>
        <IncidentTable rows={incidents} />
      </Card>
    )
  );
}

export default function DevicePage() {
  const deviceId = Id.safeParse(useUrlState().get('id')).data ?? '';
  const query = useApi(
    'getDevice',
    { params: { deviceId } },
    { enabled: deviceId !== '', refetchInterval: ({ state }) => state.data !== undefined && LIVE_MS },
  );
  if (!query.data) return <PendingPage title="Device" back={BACK} query={query} />;
  const device = query.data;
  const isEnrolled = device.state !== 'unprotected';

  return (
    <Page
      key={deviceId}
      title={device.name}
      back={BACK}
      heading={
        <>
          <Name>{device.name}</Name> <StateBadge device={device} />
        </>
      }
      lead={<code>{deviceId}</code>}
      actions={<DeviceActions device={device} />}
    >
      <Notices device={device} />
      <Loaded query={query}>
        {() => (
          <Card>
            <Facts
              across
              facts={{
                Kind: DEVICE_KINDS[device.kind],
                Owner: <Name>{device.owner}</Name>,
                Serial: (
                  <code>
                    <Name>{device.serial}</Name>
                  </code>
                ),
                ...(isEnrolled && {
                  'Keys in memory now': number(device.keysInMemory),
                  'Last contact': <Ago at={device.lastContactAt} />,
                  Agent: <Name>{device.agentVersion}</Name>,
                  Enrolled: <Time at={device.enrolledAt} />,
                }),
              }}
            />
          </Card>
        )}
      </Loaded>
      {isEnrolled && (
        <>
          <PastIncidents deviceId={deviceId} />
          <Journeys deviceId={deviceId} />
          <div className="with-aside">
            <div className="stack">
              <Activity deviceId={deviceId} />
              <LiveEvents deviceId={deviceId} />
            </div>
            <div className="stack">
              <Volumes device={device} />
              <Pairings deviceId={deviceId} />
              <DevicePolicy deviceId={deviceId} />
              <AllowedNetworks deviceId={deviceId} />
              <Addresses deviceId={deviceId} />
            </div>
          </div>
        </>
      )}
    </Page>
  );
}
