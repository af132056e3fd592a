import { verdictOf } from '@keypad/audit-model/schemas';
import type { IncidentDetail, ReportSummary } from '@keypad/protocol';
import { Caveats } from '@/features/incidents/caveats';
import { number } from '@/lib/text';
import { useUrlState } from '@/lib/use-url-state';
import { ViewSwitch } from '@/ui/filters';
import { Card } from '@/ui/page';
import { Loaded, Notice } from '@/ui/states';
import { Time } from '@/ui/text';
import { Breakdown } from './breakdown';
import { ExposedFiles, SpareKeys } from './exposed-files';
import { useSummary } from './finished';
import { Journeys } from './journeys';
import { OnRecord } from './on-record';
import { LaterRefusal } from './recompute';
import { FileList, Refusals, SinceLastBoot, SourceAddresses } from './report-lists';
import { TimelineChart } from './timeline-chart';

function Lists({ reportId, report }: { reportId: string; report: ReportSummary }) {
  const url = useUrlState();
  const { summary, refusals, addresses, sinceLastBoot } = report;
  const { exposedFiles, caveats } = verdictOf(report);
  const ifAny = <Name extends string>(name: Name, label: string, total = 0) =>
    total > 0 ? [[name, label, number(total)] as const] : [];
  const lists = [
    ['exposed', 'Exposed', number(exposedFiles)],
    ['not-exposed', 'Not exposed', number(summary.notExposed)],
    ...ifAny('webdav', 'Over WebDAV', summary.servedOverWebdav),
    ...ifAny('vouched', 'To vouched devices', summary.releasedToVouched),
    ...ifAny('spare', 'Spare keys', summary.spareKeys),
    ['refusals', 'Refusals', number(refusals.total)],
    ['addresses', 'Addresses', number(addresses.length)],
    ['boot', 'Since last boot', number(sinceLastBoot?.files ?? 0)],
  ] as const;
  const list =
    url.oneOf(
      'list',
      lists.map(([name]) => name),
    ) ?? 'exposed';
  return (
    <Card flush>
      <ViewSwitch
        label="List"
        look="tabs"
        options={lists}
        value={list}
        onChange={(chosen) => url.set({ list: chosen })}
      />
      {list === 'exposed' && <ExposedFiles reportId={reportId} report={report} />}
      {list === 'not-exposed' && (
        <FileList
          route="listUnexposedFiles"
          reportId={reportId}
          label="Files not exposed"
          note={
            caveats.length > 0 &&
            'The logs do not expose these files. A caveat above may still apply to them.'
          }
        />
      )}
      {list === 'webdav' && (
        <FileList
          route="listFilesOverWebdav"
          reportId={reportId}
          label="Files served over WebDAV"
          note="The device’s system may have kept copies of these, which open without a key and leave no trace in the log."
        />
      )}
      {list === 'vouched' && (
        <FileList
          route="listFilesToVouched"
          reportId={reportId}
          label="Files released to vouched devices"
          note="Since the loss, their keys went to a device that stayed with its owner. Those releases are not counted."
        />
      )}
      {list === 'spare' && <SpareKeys reportId={reportId} />}
      {list === 'refusals' && <Refusals report={report} />}
      {list === 'addresses' && <SourceAddresses report={report} />}
      {list === 'boot' && <SinceLastBoot reportId={reportId} boot={sinceLastBoot} />}
    </Card>
  );
}

export function Evidence({ reportId, incident }: { reportId: string; incident: IncidentDetail }) {
  const query = useSummary({ reportId, state: 'finished' });
  const isLatest = reportId === incident.report?.reportId;
  return (
    <Loaded query={query}>
      {(report) => (
        <div className="stack">
          <Caveats incident={incident} report={report} isLatest={isLatest} />
          {report.limits?.map(({ code, text }) => (
            <Notice key={code} title="What the log cannot know">
              {text}
            </Notice>
          ))}
          {!report.final && (
            <Notice tone="warning" title="This report is not final">
              When it was made, the device could still get keys or a companion’s log was not in, so a later
              report can differ.
            </Notice>
          )}
          {isLatest && <LaterRefusal incident={incident} since={report.generatedAt} />}
          <Journeys report={report} />
          <OnRecord report={report} />
          <TimelineChart report={report} incident={incident} />
          <Breakdown report={report} />
          <Lists reportId={reportId} report={report} />
          <p className="hint">
            Made from the service’s logs at <Time at={report.generatedAt} />.{' '}
            {verdictOf(report).caveats.length === 0 &&
              'If it does not list a file as exposed, nobody read that file from the lost device after the loss. '}
            It cannot account for files outside a volume, malware from before the loss, a file that was being
            written out of contact, or plaintext kept by applications and swap. The passphrase alone opens
            names and sizes.
          </p>
        </div>
      )}
    </Loaded>
  );
}
