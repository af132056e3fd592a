import { deadlinesFrom, type Incident, type IncidentOutcome } from '@keypad/protocol';
import Link from 'next/link';
import { conclusionOf, VerdictBadge } from '@/features/reports/verdict';
import { incidentHref } from '@/lib/links';
import { useNow } from '@/lib/use-now';
import { Table, type Column } from '@/ui/table';
import { Badge, Name, None, Time } from '@/ui/text';
import { timeLeft } from './deadlines';

export const OUTCOMES: Record<IncidentOutcome, string> = {
  recovered: 'Recovered',
  replaced: 'Replaced',
  closed: 'Closed',
};

export const IncidentState = ({ outcome }: Pick<Incident, 'outcome'>) =>
  outcome ? <Badge label={OUTCOMES[outcome]} /> : <Badge label="Open" tone="danger" />;

function ShortVerdict({ report }: Incident) {
  const { kind, text } = conclusionOf(report);
  return kind ? (
    <>
      <VerdictBadge kind={kind} /> {text}
    </>
  ) : (
    <None>{text}</None>
  );
}

export function ShortDeadline({ outcome, awareAt }: Incident) {
  const now = useNow();
  return outcome ? <None /> : <Badge {...timeLeft(deadlinesFrom(awareAt).gdpr, now)} />;
}

export const INCIDENT_COLUMNS: Column<Incident>[] = [
  {
    title: 'Device',
    cell: ({ incidentId, deviceName, owner }) => (
      <>
        <Link prefetch={false} href={incidentHref(incidentId)}>
          <Name>{deviceName}</Name>
        </Link>
        {owner && (
          <p className="hint">
            <Name>{owner}</Name>
          </p>
        )}
      </>
    ),
  },
  {
    title: 'Verdict',
    cell: (incident) => <ShortVerdict {...incident} />,
  },
  { title: 'Lost at', cell: ({ lostAt }) => <Time at={lostAt} /> },
  { title: '72-hour deadline', cell: (incident) => <ShortDeadline {...incident} /> },
  { title: 'State', cell: ({ outcome }) => <IncidentState outcome={outcome} /> },
];

export const IncidentTable = ({ rows }: { rows: Incident[] }) => (
  <Table label="Incidents" rows={rows} columns={INCIDENT_COLUMNS} />
);
