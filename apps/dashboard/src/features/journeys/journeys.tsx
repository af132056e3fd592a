import type { Journey } from '@keypad/protocol';
import { KEEP_ROWS, REFRESH_MS, useApi } from '@/api/queries';
import { count, number } from '@/lib/text';
import { useUrlState } from '@/lib/use-url-state';
import type { Tone } from '@/lib/words';
import { DeviceLink } from '@/ui/links';
import { Card } from '@/ui/page';
import { PagedTable, type Column } from '@/ui/table';
import { Badge, FilePath, Name, None, Time } from '@/ui/text';

const ROWS = 5;
const PATHS_SHOWN = 3;

const STATES: Record<Journey['state'], { label: string; tone: Tone }> = {
  running: { label: 'Travelling', tone: 'info' },
  unconfirmed: { label: 'Journey unconfirmed', tone: 'warning' },
  ended: { label: 'Ended', tone: 'neutral' },
};

export const JourneyBadge = ({ state }: Pick<Journey, 'state'>) => <Badge {...STATES[state]} />;

function Taken({ taken }: Journey) {
  const paths = taken.flatMap(({ path }) => path ?? []);
  const unnamed = taken.length - paths.length;
  const lines = paths.map((path, index) => (
    <div key={index}>{path === '/' ? 'The whole volume' : <FilePath path={path} />}</div>
  ));
  return (
    <div>
      {lines.slice(0, PATHS_SHOWN)}
      {lines.length > PATHS_SHOWN && (
        <details>
          <summary className="muted">{`${lines.length - PATHS_SHOWN} more`}</summary>
          {lines.slice(PATHS_SHOWN)}
        </details>
      )}
      {unnamed > 0 && <None>{`${count(unnamed, 'path')} that cannot be shown`}</None>}
    </div>
  );
}

const WHO: Column<Journey>[] = [
  {
    title: 'Device',
    cell: ({ deviceId, deviceName }) => <DeviceLink deviceId={deviceId} name={deviceName} />,
  },
  { title: 'Owner', isMinor: true, cell: ({ owner }) => <Name>{owner}</Name> },
];

const WHAT: Column<Journey>[] = [
  { title: 'Taken offline', cell: (journey) => <Taken {...journey} /> },
  { title: 'Keys', kind: 'number', cell: ({ keys }) => number(keys) },
  {
    title: 'State',
    cell: ({ state, decoys }) => (
      <span className="row">
        <JourneyBadge state={state} />
        {decoys > 0 && <Badge label={`${count(decoys, 'decoy')} withheld`} tone="warning" />}
      </span>
    ),
  },
  { title: 'Until', cell: ({ endsAt, endedAt }) => <Time at={endedAt ?? endsAt} /> },
];

/** A device's journeys, or without one, those of the whole fleet whose end is not confirmed. It is left out while there are none. */
export function Journeys({ deviceId }: { deviceId?: string }) {
  const paging = useUrlState().paging('journeys', ROWS);
  const query = useApi(
    'listJourneys',
    { query: { ...(deviceId ? { deviceId } : { state: 'open' }), ...paging.query } },
    { ...KEEP_ROWS, refetchInterval: REFRESH_MS },
  );
  if (!query.error && !query.data?.total) return null;
  return (
    <Card
      title="Journeys"
      note="If a device is lost before it confirms the end of a journey, the files that it took count as exposed."
      flush
    >
      <PagedTable
        label="Journeys"
        query={query}
        paging={paging}
        columns={deviceId ? WHAT : [...WHO, ...WHAT]}
      />
    </Card>
  );
}
