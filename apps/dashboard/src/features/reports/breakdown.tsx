import { STATUSES, verdictOf, type Status } from '@keypad/audit-model/schemas';
import type { ReportSummary } from '@keypad/protocol';
import Link from 'next/link';
import { number } from '@/lib/text';
import { FILE_STATUSES } from '@/lib/words';
import { Card } from '@/ui/page';
import { Share } from '@/ui/share';
import { Name } from '@/ui/text';

/** How many files have a status. Spare keys are not files. */
export const filesWith = ({ summary, spareKeysByStatus }: ReportSummary, status: Status) =>
  summary.byStatus[status] - (spareKeysByStatus?.[status] ?? 0);

export function Breakdown({ report }: { report: ReportSummary }) {
  const { exposedFiles: exposed } = verdictOf(report);
  const { byLabel } = report.summary;
  if (exposed === 0 && byLabel.length === 0) return null;
  return (
    <div className="columns even">
      {exposed > 0 && (
        <Card title="Exposed, by status">
          {STATUSES.filter((status) => filesWith(report, status) > 0).map((status) => {
            const { label, tone, meaning } = FILE_STATUSES[status];
            return (
              <Share
                key={status}
                tone={tone}
                label={
                  <>
                    {label} <span className="hint">{meaning}</span>
                  </>
                }
                figure={number(filesWith(report, status))}
                share={filesWith(report, status) / exposed}
              />
            );
          })}
        </Card>
      )}
      <Card title="Exposed, by label">
        {byLabel.length === 0 && (
          <p className="muted">
            This report has no labels. <Link href="/policy">Label paths</Link>, and the next one counts by
            them.
          </p>
        )}
        {byLabel.map(({ label, exposed: hit, notExposed }) => (
          <Share
            key={label}
            tone="danger"
            label={<Name>{label}</Name>}
            figure={`${number(hit)} of ${number(hit + notExposed)}`}
            share={hit / (hit + notExposed)}
          />
        ))}
      </Card>
    </div>
  );
}
