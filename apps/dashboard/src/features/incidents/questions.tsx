import { Attestable, ATTESTATIONS, attestationsIn } from '@keypad/audit-model/schemas';
import type { Incident, IncidentQuestions } from '@keypad/protocol';
import { useState } from 'react';
import { useSession } from '@/api/session';
import { EndOwnerSessions } from '@/features/devices/after-revoking';
import { Card } from '@/ui/page';
import { Empty, Loaded } from '@/ui/states';
import { Pager } from '@/ui/table';
import {
  AllOtherMachines,
  AnswerButton,
  Asked,
  Attest,
  SaidBy,
  useQuestions,
  type AskedDevice,
} from './answers';

const DEVICES_SHOWN = 25;

function AskedList({
  devices,
  ...question
}: {
  incident: Incident;
  answer: 'vouched' | 'other-machine';
  devices: AskedDevice[];
}) {
  const [offset, goTo] = useState(0);
  return (
    <>
      <ul className="list">
        {devices.slice(offset, offset + DEVICES_SHOWN).map((device) => (
          <Asked key={device.deviceId} device={device} {...question} />
        ))}
      </ul>
      <Pager paging={{ query: { limit: DEVICES_SHOWN, offset }, goTo }} total={devices.length} />
    </>
  );
}

function Attestations({
  incident,
  ...answers
}: { incident: Incident } & Pick<IncidentQuestions, 'attested' | 'alsoAttested'>) {
  const attested = attestationsIn(answers);
  return (
    <Card
      title="What no log can show"
      note="Each settles one caveat. Put it on record only if the report has that caveat, and you know it to be true."
      flush
    >
      <ul className="list">
        {Attestable.options.map((code) => {
          const given = attested.find((answer) => answer.code === code);
          return (
            <li key={code}>
              <div>
                {ATTESTATIONS[code]}.
                <p className="hint">
                  {given ? (
                    <>
                      Put on record by <SaidBy by={given.answeredBy} at={given.answeredAt} />
                    </>
                  ) : (
                    'Not on record'
                  )}
                </p>
              </div>
              {given ? (
                <AnswerButton
                  incident={incident}
                  body={{ answer: code, withdraw: true }}
                  label="Withdraw"
                  title="Withdraw this statement?"
                >
                  <strong>{ATTESTATIONS[code]}.</strong>
                </AnswerButton>
              ) : (
                <Attest incident={incident} code={code} />
              )}
            </li>
          );
        })}
      </ul>
    </Card>
  );
}

/** What only people can say about a loss. */
export function Questions({ incident }: { incident: Incident }) {
  const mayAnswer = useSession().can('devices:revoke');
  return (
    <Loaded query={useQuestions(incident.incidentId)}>
      {({ holders, sameMachine, ...answers }) => (
        <div className="stack">
          {!mayAnswer && <p className="muted">An administrator can answer these.</p>}
          {incident.outcome === 'recovered' && (
            <p className="muted">The device was recovered, so an answer makes no new report.</p>
          )}
          {mayAnswer && !incident.outcome && <EndOwnerSessions deviceId={incident.deviceId} />}
          {sameMachine.length > 0 && (
            <Card
              title="Are these on the lost computer?"
              note="They report the same machine: a second user, a new enrollment, or a computer made from the same image."
              actions={<AllOtherMachines incident={incident} devices={sameMachine} />}
              flush
            >
              <AskedList incident={incident} answer="other-machine" devices={sameMachine} />
            </Card>
          )}
          <Card
            title="Did these stay with their owners?"
            note="They hold keys of the same volumes. Those keys count as exposed until someone vouches for the device."
            flush
          >
            {holders.length === 0 ? (
              <Empty title="No other device has held these volumes" />
            ) : (
              <AskedList incident={incident} answer="vouched" devices={holders} />
            )}
          </Card>
          <Attestations incident={incident} {...answers} />
        </div>
      )}
    </Loaded>
  );
}
