import { Attestable, CaveatCode, verdictOf, type Caveat } from '@keypad/audit-model/schemas';
import type { IncidentDetail, ReportSummary } from '@keypad/protocol';
import { TriangleAlert } from 'lucide-react';
import Link from 'next/link';
import { useApi } from '@/api/queries';
import { useSession } from '@/api/session';
import { DeviceById } from '@/features/devices/device-by-id';
import { Recompute } from '@/features/reports/recompute';
import { deviceHref, incidentHref } from '@/lib/links';
import { count } from '@/lib/text';
import { useUrlState } from '@/lib/use-url-state';
import { Card } from '@/ui/page';
import { Notice } from '@/ui/states';
import { AllOtherMachines, Asked, Attest, isUnanswered, useQuestions } from './answers';
import { ChangeTimes } from './incident-times';

const DEVICES_SHOWN = 5;

/** In place of the steps that name a command. Every other caveat, a later release's included, keeps the report's own. */
const STEPS: Partial<Record<CaveatCode, string>> = {
  'alarm-before-loss': 'Give an earlier time of loss. If the owner set off the alarm, put that on record.',
  'earlier-loss-unvouched':
    'If its owner has had it since then, vouch for it in that incident, and then recompute this report.',
  'gap-open':
    'If that is a colleague’s device which stayed with its owner, vouch for it. Otherwise treat every file as exposed.',
  'companion-gap-open':
    'Treat every file as exposed. If you know that the companion was wiped before the loss, or was unpaired by then and stayed with its owner, put that on record.',
  'same-machine': 'Revoke them too. If they are other computers, made from one image, record that.',
  'companion-unvouched': 'If its owner has it, vouch for it. If not, revoke it.',
  'unvouched-device': 'If its owner has it, vouch for it. If not, revoke it.',
  'earlier-loss-untimed': 'Give that incident its time of loss, and then recompute this report.',
  'spare-keys':
    'Ask the owner. If they made no file while the device was out of contact, put that on record.',
  'writing-offline':
    'Ask the owner. If nothing was being saved or written out of contact when the device was lost, put that on record.',
  'originals-on-disk':
    'Treat those files as readable. If you know that the free space was wiped or trimmed before the loss, put that on record.',
  'served-over-webdav':
    'Treat those files as readable. If you know that the client’s cache was wiped before the loss, put that on record.',
};
const SETTLED_BY_VOUCHING = new Set<string>(['gap-open', 'companion-unvouched', 'unvouched-device']);

interface CaveatProps {
  incident: IncidentDetail;
  caveat: Caveat;
}

function UntimedIncident({ deviceId }: { deviceId: string }) {
  const incidents = useApi('listIncidents', { query: { deviceId } }).data?.items;
  const untimed = incidents?.find(({ lostAt }) => lostAt === null);
  return (
    untimed && (
      <Link className="button small" href={incidentHref(untimed.incidentId)}>
        Open its incident
      </Link>
    )
  );
}

/** The devices that a caveat is about, each with its question if the incident has one that settles it. */
function Subjects({
  incident,
  caveat: { code, deviceIds = [] },
  canSettle,
}: CaveatProps & { canSettle: boolean }) {
  const url = useUrlState();
  const { holders = [], sameMachine = [] } = useQuestions(incident.incidentId).data ?? {};
  const isMachine = code === 'same-machine' && canSettle;
  const asked = isMachine ? sameMachine : canSettle && SETTLED_BY_VOUCHING.has(code) ? holders : [];
  const ids = isMachine ? sameMachine.filter(isUnanswered).map(({ deviceId }) => deviceId) : deviceIds;
  if (ids.length === 0) return null;
  return (
    <ul className="list subjects">
      {ids.slice(0, DEVICES_SHOWN).map((deviceId) => {
        const device = asked.find((other) => other.deviceId === deviceId);
        return device ? (
          <Asked
            key={deviceId}
            incident={incident}
            answer={isMachine ? 'other-machine' : 'vouched'}
            device={device}
          />
        ) : (
          <li key={deviceId}>
            <div>
              <DeviceById deviceId={deviceId} />
            </div>
            {code === 'earlier-loss-untimed' && <UntimedIncident deviceId={deviceId} />}
          </li>
        );
      })}
      {ids.length > DEVICES_SHOWN && (
        <li>
          <div>And {count(ids.length - DEVICES_SHOWN, 'more device')}</div>
          <button type="button" className="button small" onClick={() => url.set({ tab: 'questions' })}>
            See all questions
          </button>
        </li>
      )}
    </ul>
  );
}

function Control({ incident, caveat: { code, incidentId } }: CaveatProps) {
  const url = useUrlState();
  const { sameMachine = [] } = useQuestions(incident.incidentId).data ?? {};
  if (incidentId)
    return (
      <>
        <Link className="button small" href={incidentHref(incidentId)}>
          Open the earlier incident
        </Link>
        <Recompute incidentId={incident.incidentId} />
      </>
    );
  const attestable = Attestable.safeParse(code).data;
  if (attestable) return <Attest incident={incident} code={attestable} />;
  switch (CaveatCode.safeParse(code).data) {
    case 'same-machine':
      return <AllOtherMachines incident={incident} devices={sameMachine} />;
    case 'earlier-loss-untimed':
    case 'earlier-rules':
      return <Recompute incidentId={incident.incidentId} />;
    case 'loss-after-first-sign':
      return (
        <ChangeTimes
          incident={incident}
          onChanged={() => url.replace({ report: undefined })}
          label="Change the time of loss"
          look="small"
        />
      );
    case 'not-revoked':
      return (
        <Link className="button small" href={deviceHref(incident.deviceId)}>
          Open the device
        </Link>
      );
    default:
      return null;
  }
}

/** Why a report is not clear, and what settles each reason. No answer changes an earlier report, or that of a recovered device. */
export function Caveats({
  incident,
  report,
  isLatest,
}: {
  incident: IncidentDetail;
  report: ReportSummary;
  isLatest: boolean;
}) {
  const mayAnswer = useSession().can('devices:revoke');
  const canSettle = isLatest && incident.outcome !== 'recovered';
  const { kind, caveats } = verdictOf(report);
  if (kind === 'clear')
    return (
      <Notice tone="good" title="No file counts as exposed, and no caveat stands">
        By the logs and any answers on record, nobody read a protected file from this device after the time of
        loss.
      </Notice>
    );
  if (caveats.length === 0) return null;
  const meaning =
    kind === 'inconclusive'
      ? 'This is not an all-clear. No file is listed as exposed, but that proves nothing while a caveat stands.'
      : 'While a caveat stands, the count may be too high or too low.';
  return (
    <Card
      title={count(caveats.length, 'caveat')}
      note={canSettle && !mayAnswer ? `${meaning} An administrator can take these steps.` : meaning}
      flush
    >
      <ul className="list concerns">
        {caveats.map((caveat) => {
          const known = CaveatCode.safeParse(caveat.code).data;
          return (
            <li key={caveat.code}>
              <TriangleAlert className="toned warning" />
              <div className="caveat">
                <strong>{caveat.cause}</strong>
                <p className="muted">{(known && STEPS[known]) ?? caveat.step}</p>
                <Subjects incident={incident} caveat={caveat} canSettle={canSettle} />
                <div className="row">{canSettle && <Control incident={incident} caveat={caveat} />}</div>
              </div>
            </li>
          );
        })}
      </ul>
    </Card>
  );
}
