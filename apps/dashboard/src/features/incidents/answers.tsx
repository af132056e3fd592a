import { ATTESTATIONS, type Attestable } from '@keypad/audit-model/schemas';
import type { Incident, IncidentQuestions } from '@keypad/protocol';
import type { ReactNode } from 'react';
import { api } from '@/api/client';
import { REFRESH_MS, useApi } from '@/api/queries';
import { useSession } from '@/api/session';
import { UnlessActive } from '@/features/devices/state-badges';
import { ConfirmButton } from '@/ui/dialog';
import { DeviceLink } from '@/ui/links';
import { Abridged, Badge, Name, Time } from '@/ui/text';

export type AskedDevice = IncidentQuestions['holders'][number];
type DeviceAnswer = 'vouched' | 'other-machine';

export const useQuestions = (incidentId: string) =>
  useApi('getIncidentQuestions', { params: { incidentId } }, { refetchInterval: REFRESH_MS });

export const isUnanswered = ({ answeredAt, state }: AskedDevice) =>
  answeredAt === null && state !== 'revoked' && state !== 'retired';

export const SaidBy = ({ by, at }: { by: string; at: string }) => (
  <>
    <Abridged>{by}</Abridged> at <Time at={at} />
  </>
);

/** Puts an answer on the record, or withdraws it. It shows nothing to those who may not. */
export function AnswerButton({
  incident: { incidentId },
  body,
  label,
  title,
  children,
}: {
  incident: Incident;
  body: { answer: DeviceAnswer | Attestable; deviceIds?: string[]; withdraw?: boolean };
  label: string;
  title: ReactNode;
  children: ReactNode;
}) {
  return (
    useSession().can('devices:revoke') && (
      <ConfirmButton
        label={label}
        title={title}
        danger={false}
        done={body.withdraw ? 'Answer withdrawn' : 'Answer recorded'}
        send={() => api.answerIncident({ params: { incidentId }, body })}
      >
        {children}{' '}
        {body.withdraw
          ? 'A new report is made without this answer.'
          : 'Your name and the time go into the report, and you can withdraw the answer.'}
      </ConfirmButton>
    )
  );
}

export function Attest({ incident, code }: { incident: Incident; code: Attestable }) {
  return (
    <AnswerButton incident={incident} body={{ answer: code }} label="Put on record" title="Do you know this?">
      <strong>{ATTESTATIONS[code]}.</strong> No log can show it, so the verdict will rest on your word.
    </AnswerButton>
  );
}

const WORDING = {
  vouched: {
    give: 'Its owner has it',
    claim: 'stayed with its owner',
    effect: 'Keys that went to it no longer count against the lost device.',
    given: 'Vouched for by',
    revoke: 'It was stolen too',
  },
  'other-machine': {
    give: 'It is another machine',
    claim: 'is another machine',
    effect: 'It keeps getting keys. Say this only if you know that it is not on the lost computer.',
    given: 'Declared another machine by',
    revoke: 'Revoke it too',
  },
};

interface AskedProps {
  incident: Incident;
  answer: DeviceAnswer;
  device: AskedDevice;
}

function Choices({ incident, answer, device: { deviceId, name, answeredAt } }: AskedProps) {
  const { give, claim, effect, revoke } = WORDING[answer];
  const { lostAt } = incident;
  const withdraw = answeredAt !== null;
  return (
    <div className="row">
      <AnswerButton
        key={String(withdraw)}
        incident={incident}
        body={{ answer, deviceIds: [deviceId], withdraw }}
        label={withdraw ? 'Withdraw' : give}
        title={
          <>
            {withdraw ? 'Withdraw' : 'Record'} that <Name>{name}</Name> {claim}?
          </>
        }
      >
        {!withdraw && effect}
      </AnswerButton>
      <ConfirmButton
        label={revoke}
        title={
          <>
            Report <Name>{name}</Name> lost?
          </>
        }
        done="Device revoked"
        send={() => api.revokeDevice({ params: { deviceId }, body: { lostAt: lostAt ?? undefined } })}
      >
        It is revoked at once, and gets an incident of its own{lostAt && ' with the same time of loss'}. Its
        volumes close to every device that is not a member.
      </ConfirmButton>
    </div>
  );
}

/** A device that the incident asks about, with the answer that stands and the ways to change it. */
export function Asked(props: AskedProps & { children?: ReactNode }) {
  const { device, answer, children } = props;
  const { owner, state, isCompanion, answeredAt, answeredBy } = device;
  const mayAnswer = useSession().can('devices:revoke') && state !== 'revoked';
  return (
    <li>
      <div>
        <span className="row">
          <DeviceLink {...device} />
          {isCompanion && <Badge label="Companion" />}
          <UnlessActive state={state} />
          {isUnanswered(device) && <Badge label="Not answered" tone="warning" />}
        </span>
        {owner && (
          <p className="hint">
            <Name>{owner}</Name>
          </p>
        )}
        {answeredAt && answeredBy && (
          <p className="hint">
            {WORDING[answer].given} <SaidBy by={answeredBy} at={answeredAt} />
          </p>
        )}
        {children}
      </div>
      {mayAnswer && <Choices {...props} />}
    </li>
  );
}

/** For a fleet that was made from one image. */
export const AllOtherMachines = ({ incident, devices }: { incident: Incident; devices: AskedDevice[] }) =>
  devices.filter(isUnanswered).length > 1 && (
    <AnswerButton
      incident={incident}
      body={{ answer: 'other-machine' }}
      label="All are other machines"
      title="Record that all of them are other machines?"
    >
      They keep getting keys. Say this only if you know that none is on the lost computer.
    </AnswerButton>
  );
