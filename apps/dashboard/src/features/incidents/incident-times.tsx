import type { IncidentDetail } from '@keypad/protocol';
import { api } from '@/api/client';
import { useSession } from '@/api/session';
import { DialogButton } from '@/ui/dialog';
import { Form, type Values } from '@/ui/form';
import { Card } from '@/ui/page';
import { Abridged, Facts, None, Time } from '@/ui/text';
import { readTime, TimeInput, useTimes, ZoneField } from '@/ui/time-field';

const TIMES = [
  [
    'lostAt',
    'Lost at',
    'The last moment at which the owner surely had it. An earlier time can only add files.',
  ],
  ['noticedAt', 'Noticed at', 'When the owner reported the loss.'],
  ['awareAt', 'Aware at', 'When the organisation became aware of it. The deadlines count from here.'],
] as const;
type TimeName = (typeof TIMES)[number][0];

function TimesForm({
  incident,
  onSaved,
  close,
}: {
  incident: IncidentDetail;
  onSaved: () => void;
  close: () => void;
}) {
  // Only edited times are sent, so the others keep their milliseconds.
  const { zone, entries: edited, enter, changeZone } = useTimes<TimeName>();
  const save = (values: Values) =>
    api
      .updateIncident({
        params: { incidentId: incident.incidentId },
        body: Object.fromEntries(Object.keys(edited).map((name) => [name, readTime(values, name)])),
      })
      .then(onSaved);
  return (
    <Form submit="Save and recompute" done="Times saved" send={save} onDone={close} onCancel={close}>
      <ZoneField zone={zone} onChange={changeZone} />
      {TIMES.map(([name, label, hint]) => {
        const saved = incident[name];
        return (
          <TimeInput
            key={name}
            label={label}
            name={name}
            hint={hint}
            required={saved !== null}
            entry={edited[name] ?? (saved ? Date.parse(saved) : '')}
            zone={zone}
            onChange={(entry) => enter(name, entry)}
          />
        );
      })}
    </Form>
  );
}

interface IncidentTimesProps {
  incident: IncidentDetail;
  onChanged: () => void;
}

export function ChangeTimes({
  incident,
  onChanged,
  label,
  look,
}: IncidentTimesProps & { label: string; look: string }) {
  return (
    useSession().can('reports:write') && (
      <DialogButton label={label} look={look} title="Change the times">
        {(close) => <TimesForm incident={incident} onSaved={onChanged} close={close} />}
      </DialogButton>
    )
  );
}

export function IncidentTimes({ incident, onChanged }: IncidentTimesProps) {
  return (
    <Card
      title="Times"
      actions={<ChangeTimes incident={incident} onChanged={onChanged} label="Change times" look="small" />}
    >
      <Facts
        facts={{
          'Lost at': incident.lostAt ? <Time at={incident.lostAt} /> : <None>Not known yet</None>,
          'Noticed at': <Time at={incident.noticedAt} />,
          'Revoked at': <Time at={incident.revokedAt} />,
          'Aware at': <Time at={incident.awareAt} />,
          'Ended at': incident.endedAt ? <Time at={incident.endedAt} /> : undefined,
          'Reported by': <Abridged>{incident.reportedBy}</Abridged>,
        }}
      />
    </Card>
  );
}
