import { STATUSES, verdictOf, type ExposedFile } from '@keypad/audit-model/schemas';
import type { ReportSummary } from '@keypad/protocol';
import { SearchX, ShieldCheck, TriangleAlert } from 'lucide-react';
import { KEEP_ROWS, useApi } from '@/api/queries';
import { count, printable } from '@/lib/text';
import { useUrlState } from '@/lib/use-url-state';
import { FILE_STATUSES } from '@/lib/words';
import { Filter, SearchBox, ViewSwitch } from '@/ui/filters';
import { FileLink } from '@/ui/links';
import { Empty } from '@/ui/states';
import { PagedTable, type Column } from '@/ui/table';
import { Badge, Name, Time } from '@/ui/text';
import { filesWith } from './breakdown';
import { ExposedTree } from './exposed-tree';
import { FINISHED } from './finished';
import { OtherNames } from './other-names';

function FileCell({ file }: { file: ExposedFile }) {
  const { labels, namesOmitted, deleted, earlierLossAt, releasedToOtherDevices: others } = file;
  return (
    <>
      <span className="row">
        <FileLink {...file} />
        {labels.map((label) => (
          <Badge key={label} tone="info" label={<Name>{label}</Name>} />
        ))}
      </span>
      <ul className="hint">
        <OtherNames file={file} />
        {namesOmitted > 0 && <li>And {count(namesOmitted, 'more name')}</li>}
        {deleted && (
          <li>Deleted {deleted === 'before-loss' ? 'before' : 'after'} the loss, says the device</li>
        )}
        {others.length > 0 && (
          <li>
            Released {file.releasedToLostDevice ? 'also' : 'only'} to {count(others.length, 'other device')}
          </li>
        )}
        {file.onJourney && <li>Taken on a journey</li>}
        {file.viaWebdav && <li>Served over WebDAV</li>}
        {earlierLossAt && (
          <li>
            Exposed by the earlier loss of <Time at={earlierLossAt} />
          </li>
        )}
      </ul>
    </>
  );
}

function Releases({ file: { lastReleaseAt, releases, hints } }: { file: ExposedFile }) {
  const claims = hints
    .slice(0, 3)
    .map(({ reason, process }) => (process ? `${reason} by ${process}` : reason));
  return (
    <>
      <Time at={lastReleaseAt} />
      <p className="hint">
        {count(releases, 'release')}
        {claims.length > 0 && (
          <>
            . The device said: <Name>{claims.join(', ')}</Name>
          </>
        )}
      </p>
    </>
  );
}

const COLUMNS: Column<ExposedFile>[] = [
  { title: 'File', cell: (file) => <FileCell file={file} /> },
  { title: 'Status', cell: (file) => <Badge {...FILE_STATUSES[file.status]} /> },
  { title: 'Last release', cell: (file) => <Releases file={file} /> },
];

export function SpareKeys({ reportId }: { reportId: string }) {
  const paging = useUrlState().paging('page', 25);
  const keys = useApi(
    'listExposedFiles',
    { params: { reportId }, query: { spareKeys: 'only', ...paging.query } },
    { ...FINISHED, ...KEEP_ROWS },
  );
  return (
    <>
      <p className="card-body muted">
        A device keeps keys ready for new files. These have no name and were never asked for, so they are not
        counted as files.
      </p>
      <PagedTable
        label="Spare keys"
        query={keys}
        paging={paging}
        columns={[{ title: 'Key', cell: (key) => <FileLink {...key} /> }, ...COLUMNS.slice(1)]}
      />
    </>
  );
}

export function ExposedFiles({ reportId, report }: { reportId: string; report: ReportSummary }) {
  const { summary } = report;
  const { kind, exposedFiles } = verdictOf(report);
  const unnamed = summary.unnamed - (summary.spareKeys ?? 0);
  const url = useUrlState();
  const view = url.oneOf('view', ['tree']) ?? 'table';
  const paging = url.paging('page', 25);
  const query = {
    search: url.get('search'),
    status: url.oneOf('status', STATUSES),
    label: url.get('label'),
    spareKeys: 'exclude' as const,
    ...paging.query,
  };
  const files = useApi(
    'listExposedFiles',
    { params: { reportId }, query },
    { ...FINISHED, ...KEEP_ROWS, enabled: view === 'table' && kind === 'exposed' },
  );
  if (kind === 'clear')
    return (
      <Empty icon={ShieldCheck} title="No file was exposed">
        No key of a file counts as held at the loss, or as released after it.
      </Empty>
    );
  if (kind === 'inconclusive')
    return (
      <Empty icon={TriangleAlert} title="No file is listed, but that is not an all-clear">
        The caveats above say what the logs cannot rule out.
      </Empty>
    );

  return (
    <>
      <div className="toolbar">
        <ViewSwitch
          label="View"
          options={[
            ['table', 'Table'],
            ['tree', 'Tree'],
          ]}
          value={view}
          onChange={(chosen) => url.set({ view: chosen })}
        />
        {view === 'table' ? (
          <>
            <SearchBox label="Search by path" />
            <Filter
              name="status"
              label="Status"
              any="Any status"
              options={STATUSES.filter(
                (status) => filesWith(report, status) > 0 || status === query.status,
              ).map((status) => [status, FILE_STATUSES[status].label])}
            />
            {summary.byLabel.length > 0 && (
              <Filter
                name="label"
                label="Label"
                any="Any label"
                options={summary.byLabel.map(({ label }) => [label, printable(label)])}
              />
            )}
          </>
        ) : (
          <p className="hint">
            A file with several names is under each of them.
            {unnamed > 0 && ` Only the table lists the ${count(unnamed, 'key')} with no name.`}
          </p>
        )}
      </div>
      {view === 'tree' ? (
        <div className="tree">
          <ExposedTree reportId={reportId} folder="/" exposed={exposedFiles} />
        </div>
      ) : (
        <PagedTable
          label="Exposed files"
          query={files}
          paging={paging}
          columns={COLUMNS}
          empty={<Empty icon={SearchX} title="No exposed file matches" />}
        />
      )}
    </>
  );
}
