'use client';
import { headline, verdictOf } from '@keypad/audit-model/schemas';
import { Id, type IncidentDetail } from '@keypad/protocol';
import type { UseQueryResult } from '@tanstack/react-query';
import type { ReactNode } from 'react';
import { REFRESH_MS, useApi } from '@/api/queries';
import { useSession } from '@/api/session';
import { isUnanswered, useQuestions } from '@/features/incidents/answers';
import { AssessmentForm } from '@/features/incidents/assessment';
import { Deadlines } from '@/features/incidents/deadlines';
import { EndIncident } from '@/features/incidents/end-incident';
import { Findings } from '@/features/incidents/findings';
import { IncidentState, ShortDeadline } from '@/features/incidents/incident-table';
import { ChangeTimes, IncidentTimes } from '@/features/incidents/incident-times';
import { Questions } from '@/features/incidents/questions';
import { Recovery } from '@/features/incidents/recovery';
import { useDraft } from '@/features/incidents/use-draft';
import { Exports } from '@/features/reports/exports';
import { useSummary } from '@/features/reports/finished';
import { ReportHistory } from '@/features/reports/report-history';
import { conclusionOf, VerdictBadge } from '@/features/reports/verdict';
import { number } from '@/lib/text';
import { useUrlState } from '@/lib/use-url-state';
import { ViewSwitch } from '@/ui/filters';
import { DeviceLink } from '@/ui/links';
import { Page } from '@/ui/page';
import { Loaded, Notice } from '@/ui/states';
import { PendingPage } from '@/ui/pending-page';
import { Name, Time } from '@/ui/text';

const BACK = { href: '/incidents', label: 'Incidents' };
const TABS = [
  ['evidence', 'Evidence'],
  ['questions', 'Questions'],
  ['entries', 'GDPR and HIPAA'],
  ['reports', 'Reports'],
  ['recovery', 'Recovery'],
] as const;
const WHILE_BUILDING_MS = 700;

function Subject({
  incident,
  lostAt,
  children,
}: {
  incident: IncidentDetail;
  lostAt: string | undefined;
  children: ReactNode;
}) {
  const { deviceId, deviceName, owner, outcome, replacementDeviceId } = incident;
  return (
    <>
      <IncidentState outcome={outcome} /> <DeviceLink deviceId={deviceId} name={deviceName} />
      {owner && (
        <>
          {' '}
          of <Name>{owner}</Name>
        </>
      )}
      {lostAt && (
        <>
          , lost at <Time at={lostAt} />
        </>
      )}{' '}
      {children}
      {replacementDeviceId && (
        <>
          {' '}
          · See <DeviceLink deviceId={replacementDeviceId} name="its replacement" />
        </>
      )}
    </>
  );
}

function IncidentView({ incident, query }: { incident: IncidentDetail; query: UseQueryResult }) {
  const { can, user } = useSession();
  const url = useUrlState();
  const draft = useDraft(user.userId, incident.incidentId);
  const report = incident.reports.find(({ reportId }) => reportId === url.get('report')) ?? incident.report;
  const tab =
    url.oneOf(
      'tab',
      TABS.map(([name]) => name),
    ) ?? 'evidence';
  const showLatest = () => url.replace({ report: undefined });
  const summary = useSummary(report).data;
  const verdict = summary && verdictOf(summary);
  const { kind, text } = verdict ? { kind: verdict.kind, text: headline(verdict) } : conclusionOf(report);
  const { holders = [], sameMachine = [] } = useQuestions(incident.incidentId).data ?? {};
  const unanswered = [...holders, ...sameMachine].filter(isUnanswered).length;

  return (
    <Page
      title={`Incident of ${incident.deviceName}`}
      back={BACK}
      heading={
        <span className="verdict" aria-live="polite">
          <VerdictBadge kind={kind} /> {text}
        </span>
      }
      lead={
        <Subject incident={incident} lostAt={report?.lostAt}>
          {report && <ChangeTimes incident={incident} onChanged={showLatest} label="Change" look="inline" />}
        </Subject>
      }
      actions={
        <>
          {can('devices:revoke') && <EndIncident incident={incident} />}
          {report?.state === 'finished' && <Exports reportId={report.reportId} />}
        </>
      }
    >
      {report && report.reportId !== incident.report?.reportId && (
        <Notice
          tone="warning"
          title="This is an earlier report"
          action={
            <button type="button" className="button" onClick={showLatest}>
              Show the latest
            </button>
          }
        >
          It was asked for at <Time at={report.requestedAt} />.
        </Notice>
      )}
      {draft.isUnsaved && tab !== 'entries' && (
        <Notice tone="warning" title="Some of your entries are not saved">
          Exports leave them out until you save them under GDPR and HIPAA.
        </Notice>
      )}
      {!incident.outcome && (
        <p className="while-stacked muted">
          72-hour deadline <ShortDeadline {...incident} />
        </p>
      )}
      <ViewSwitch
        label="Section"
        look="tabs"
        options={TABS.map(([name, label]) => [
          name,
          label,
          name === 'questions' && unanswered > 0 ? number(unanswered) : undefined,
        ])}
        value={tab}
        onChange={(chosen) => url.set({ tab: chosen })}
      />
      <Loaded query={query}>
        {() => (
          <div className="with-aside">
            <div>
              {tab === 'evidence' && <Findings incident={incident} report={report} />}
              {tab === 'questions' && <Questions incident={incident} />}
              {tab === 'entries' && <AssessmentForm incident={incident} draft={draft} onSaved={showLatest} />}
              {tab === 'recovery' && <Recovery incident={incident} />}
              {tab === 'reports' && <ReportHistory incident={incident} />}
            </div>
            <div className="stack">
              <Deadlines incident={incident} />
              <IncidentTimes incident={incident} onChanged={showLatest} />
            </div>
          </div>
        )}
      </Loaded>
    </Page>
  );
}

export default function IncidentPage() {
  const incidentId = Id.safeParse(useUrlState().get('id')).data ?? '';
  const query = useApi(
    'getIncident',
    { params: { incidentId } },
    {
      enabled: incidentId !== '',
      refetchInterval: ({ state }) =>
        state.data !== undefined && (state.data.report?.state === 'pending' ? WHILE_BUILDING_MS : REFRESH_MS),
    },
  );
  if (!query.data) return <PendingPage title="Incident" back={BACK} query={query} />;
  return <IncidentView key={incidentId} incident={query.data} query={query} />;
}
