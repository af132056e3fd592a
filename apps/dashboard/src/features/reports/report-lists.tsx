import type { ListedFile, VouchedFile } from '@keypad/audit-model/schemas';
import { REFUSAL_REASONS, type ReportSummary } from '@keypad/protocol';
import { KEEP_ROWS, useApi } from '@/api/queries';
import { DeviceById } from '@/features/devices/device-by-id';
import { number } from '@/lib/text';
import { useUrlState } from '@/lib/use-url-state';
import { SearchBox } from '@/ui/filters';
import { DeviceLink, FileLink } from '@/ui/links';
import { Empty } from '@/ui/states';
import { LongTable, PagedTable } from '@/ui/table';
import { Facts, None, Time } from '@/ui/text';
import { FINISHED } from './finished';
import { OtherNames } from './other-names';

const FileCell = ({ file }: { file: ListedFile & Partial<VouchedFile> }) => (
  <>
    <FileLink {...file} />
    <ul className="hint">
      <OtherNames file={file} />
      {file.deviceIds?.map((deviceId) => (
        <li key={deviceId}>
          Released to <DeviceById deviceId={deviceId} />
        </li>
      ))}
    </ul>
  </>
);

export function FileList({
  route,
  reportId,
  label,
  note,
}: {
  route: 'listUnexposedFiles' | 'listFilesSinceBoot' | 'listFilesOverWebdav' | 'listFilesToVouched';
  reportId: string;
  label: string;
  note?: string | false;
}) {
  const url = useUrlState();
  const paging = url.paging('page', 25);
  const search = url.get('search');
  const files = useApi(
    route,
    { params: { reportId }, query: { search, ...paging.query } },
    { ...FINISHED, ...KEEP_ROWS },
  );
  return (
    <>
      <div className="toolbar">
        <SearchBox label="Search by path" />
        {note && <p className="hint full-width">{note}</p>}
      </div>
      <PagedTable
        label={label}
        query={files}
        paging={paging}
        columns={[{ title: 'File', cell: (file) => <FileCell file={file} /> }]}
        empty={<Empty title={search ? 'No file in this list matches' : 'There are no such files'} />}
      />
    </>
  );
}

function Source({ address, deviceId, report }: { address: string; deviceId: string; report: ReportSummary }) {
  return (
    <>
      <code>{address}</code>
      {deviceId !== report.device.deviceId && (
        <p className="hint">
          <DeviceLink deviceId={deviceId} name="Another device" />
        </p>
      )}
    </>
  );
}

export function Refusals({ report }: { report: ReportSummary }) {
  const { items, total } = report.refusals;
  return (
    <>
      <LongTable
        label="Refusals"
        rows={items}
        limit={25}
        empty={<Empty title="Nothing was refused">Up to this report, nobody asked for a key in vain.</Empty>}
        columns={[
          {
            title: 'File',
            cell: ({ file, reason }) => (
              <>
                {file ? <FileLink {...file} /> : <None>A new file</None>}
                <p className="hint">{REFUSAL_REASONS[reason]}</p>
              </>
            ),
          },
          { title: 'From', cell: (refusal) => <Source {...refusal} report={report} /> },
          { title: 'Last attempt', cell: ({ lastAt }) => <Time at={lastAt} /> },
          { title: 'Attempts', kind: 'number', cell: ({ attempts }) => number(attempts) },
        ]}
      />
      {total > items.length && (
        <p className="pager">
          These are the first {items.length} of {number(total)}. The JSON export has them all.
        </p>
      )}
    </>
  );
}

export function SourceAddresses({ report }: { report: ReportSummary }) {
  return (
    <LongTable
      label="Addresses"
      rows={report.addresses}
      limit={25}
      empty={<Empty title="No requests since the loss" />}
      columns={[
        { title: 'Address', cell: (source) => <Source {...source} report={report} /> },
        { title: 'First', cell: ({ firstAt }) => <Time at={firstAt} /> },
        { title: 'Last', cell: ({ lastAt }) => <Time at={lastAt} /> },
        { title: 'Releases', kind: 'number', cell: ({ releases }) => number(releases) },
        { title: 'Refusals', kind: 'number', cell: ({ refusals }) => number(refusals) },
      ]}
    />
  );
}

const SWAP = { none: 'None', encrypted: 'Encrypted', unencrypted: 'Not encrypted', unknown: 'Unknown' };

export function SinceLastBoot({
  reportId,
  boot,
}: {
  reportId: string;
  boot: ReportSummary['sinceLastBoot'];
}) {
  if (!boot) return <Empty title="No boot is known">The device opened no volume before the loss.</Empty>;
  return (
    <>
      <div className="card-body stack">
        <p className="muted">
          These files were opened between the last boot and the loss. That alone does not expose them, but
          their plaintext may linger in freed memory or swap.
        </p>
        <Facts
          across
          facts={{
            'Booted at': <Time at={boot.bootedAt} />,
            'Kernel zeroes freed pages':
              boot.zeroesFreedPages === null ? 'Unknown' : boot.zeroesFreedPages ? 'Yes' : 'No',
            Swap: SWAP[boot.swap],
          }}
        />
      </div>
      <FileList route="listFilesSinceBoot" reportId={reportId} label="Files opened since the last boot" />
    </>
  );
}
