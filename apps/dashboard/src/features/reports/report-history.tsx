import type { IncidentDetail } from '@keypad/protocol';
import Link from 'next/link';
import { incidentHref } from '@/lib/links';
import { Card } from '@/ui/page';
import { Empty } from '@/ui/states';
import { Table } from '@/ui/table';
import { Badge, Time } from '@/ui/text';
import { Exports } from './exports';
import { Recompute } from './recompute';
import { conclusionOf, VerdictBadge } from './verdict';

export function ReportHistory({
  incident: { incidentId, reports, report: latest },
}: {
  incident: IncidentDetail;
}) {
  return (
    <Card
      title="Reports"
      note="A finished report is kept unchanged. Recompute to take in later refusals and new labels."
      actions={latest && <Recompute incidentId={incidentId} />}
      flush
    >
      <Table
        label="Reports"
        rows={reports}
        empty={<Empty title="No report yet">The first is built when the time of loss is given.</Empty>}
        columns={[
          {
            title: 'Report',
            cell: (report) => (
              <>
                <VerdictBadge {...conclusionOf(report)} />{' '}
                <Link href={`${incidentHref(incidentId)}&report=${report.reportId}`}>
                  {conclusionOf(report).text}
                </Link>{' '}
                {report.reportId === latest?.reportId && <Badge label="Latest" tone="info" />}
                <p className="hint">
                  Asked for at <Time at={report.requestedAt} />
                </p>
              </>
            ),
          },
          { title: 'Lost at', cell: (report) => <Time at={report.lostAt} /> },
          {
            title: 'Downloads',
            kind: 'actions',
            cell: (report) => report.state === 'finished' && <Exports reportId={report.reportId} small />,
          },
        ]}
      />
    </Card>
  );
}
