'use client';
import { SILENT_DAYS, type Overview } from '@keypad/protocol';
import Link from 'next/link';
import { REFRESH_MS, useApi } from '@/api/queries';
import { FindLostDevice } from '@/features/devices/find-lost';
import { NoDevices } from '@/features/devices/no-devices';
import { IncidentTable } from '@/features/incidents/incident-table';
import { Journeys } from '@/features/journeys/journeys';
import { Attention } from '@/features/overview/attention';
import { number } from '@/lib/text';
import { Card, Page } from '@/ui/page';
import { Share } from '@/ui/share';
import { Loaded } from '@/ui/states';
import { Name } from '@/ui/text';

function Tiles({ devices }: Overview) {
  const tiles = [
    ['Protected', devices.protectsVolume, 'protects=volume'],
    ['Protecting nothing', devices.protectsNothing, 'protects=nothing'],
    ['Seen in the last day', devices.recent, 'contact=recent'],
    [`Silent for ${SILENT_DAYS} days`, devices.silent, 'contact=silent'],
    ['Not yet protected', devices.unprotected, 'state=unprotected'],
    ['Revoked', devices.revoked, 'state=revoked'],
  ] as const;
  return (
    <div className="tiles">
      {tiles.map(([label, total, filter]) => (
        <Link key={label} className="card" href={`/devices?${filter}`}>
          <span className="muted">{label}</span> <strong>{number(total)}</strong>
        </Link>
      ))}
    </div>
  );
}

function AgentVersions({ agentVersions, devices }: Overview) {
  return (
    <Card title="Agent versions">
      {agentVersions.length === 0 && <p className="muted">No active device has given its version.</p>}
      {agentVersions.map(({ version, devices: total }) => (
        <Share
          key={version}
          label={
            <Link
              className="plain"
              href={`/devices?state=active&agentVersion=${encodeURIComponent(version)}`}
            >
              <Name>{version}</Name>
            </Link>
          }
          figure={number(total)}
          share={total / devices.active}
        />
      ))}
    </Card>
  );
}

export default function OverviewPage() {
  const query = useApi('getOverview', {}, { refetchInterval: REFRESH_MS });
  return (
    <Page title="Overview" actions={query.data?.devices.active !== 0 && <FindLostDevice />}>
      <Loaded query={query}>
        {(overview) => {
          const { devices, openIncidents } = overview;
          if (devices.active + devices.suspended + devices.revoked + devices.unprotected === 0)
            return (
              <Card flush>
                <NoDevices />
              </Card>
            );
          return (
            <>
              <Tiles {...overview} />
              {openIncidents.total > 0 && (
                <Card
                  title="Open incidents"
                  flush
                  actions={
                    <Link className="plain" href="/incidents?state=open">
                      {openIncidents.total > openIncidents.items.length
                        ? `See all ${number(openIncidents.total)}`
                        : 'See all'}
                    </Link>
                  }
                >
                  <IncidentTable rows={openIncidents.items} />
                </Card>
              )}
              <Journeys />
              <div className="with-aside">
                <Attention overview={overview} />
                <AgentVersions {...overview} />
              </div>
            </>
          );
        }}
      </Loaded>
    </Page>
  );
}
