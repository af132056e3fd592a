import { useState } from 'react';
import { DAY_MS, HOUR_MS, localZone, MINUTE_MS } from '@/lib/time';
import { momentOf, settle, wallClock, type TimeEntry } from '@/lib/wall-clock';
import { Input, Select } from './fields';
import type { Values } from './form';

const SHORTCUTS = {
  '15 min ago': 15 * MINUTE_MS,
  '1 h ago': HOUR_MS,
  '6 h ago': 6 * HOUR_MS,
  '24 h ago': DAY_MS,
};

/** The times that were entered in a form, and their one zone. A change of zone moves none of them. */
export function useTimes<Name extends string>() {
  const [zone, setZone] = useState(localZone);
  const [entries, setEntries] = useState<Partial<Record<Name, TimeEntry>>>({});
  return {
    zone,
    entries,
    enter: (name: Name, entry: TimeEntry) => setEntries({ ...entries, [name]: entry }),
    changeZone: (next: string) => {
      const settled = { ...entries };
      for (const name in entries) settled[name] = settle(entries[name] ?? '', zone);
      setEntries(settled);
      setZone(next);
    },
  };
}

export function ZoneField({ zone, onChange }: { zone: string; onChange: (zone: string) => void }) {
  const zones = new Set([localZone(), 'UTC', ...Intl.supportedValuesOf('timeZone')]);
  return (
    <Select
      label="Time zone"
      name="zone"
      hint="Choose it first. Changing it later shows the same moment on that zone’s clocks."
      value={zone}
      onChange={(event) => onChange(event.target.value)}
      options={[...zones].map((name) => [name, name])}
    />
  );
}

/** A settled moment is sent as it is, because its text would be ambiguous in the hour when the clocks go back. */
export function TimeInput({
  entry,
  zone,
  onChange,
  ...field
}: {
  label: string;
  name: string;
  hint?: string;
  required: boolean;
  entry: TimeEntry;
  zone: string;
  onChange: (entry: TimeEntry) => void;
}) {
  const isSettled = typeof entry === 'number';
  return (
    <>
      <Input
        {...field}
        type="datetime-local"
        step={1}
        value={isSettled ? wallClock(entry, zone) : entry}
        onChange={(event) => onChange(event.target.value)}
      />
      {isSettled && (
        <input type="hidden" name={`${field.name}.moment`} value={new Date(entry).toISOString()} />
      )}
    </>
  );
}

export const readTime = (values: Values, name: string) =>
  values.optional(`${name}.moment`) ?? momentOf(values.text(name), values.text('zone'));

/** In whole seconds, so that what is saved is what the field shows. */
const momentAgo = (elapsed: number) => Math.floor((Date.now() - elapsed) / 1000) * 1000;

/** Asks for `lostAt`, in the zone where the device went missing. */
export function LossTimeField() {
  const { zone, entries, enter, changeZone } = useTimes<'lostAt'>();
  return (
    <>
      <div className="columns">
        <ZoneField zone={zone} onChange={changeZone} />
        <TimeInput
          label="Last had it at"
          name="lostAt"
          required
          entry={entries.lostAt ?? ''}
          zone={zone}
          onChange={(entry) => enter('lostAt', entry)}
        />
      </div>
      <div className="row">
        {Object.entries(SHORTCUTS).map(([label, elapsed]) => (
          <button
            key={label}
            type="button"
            className="button small"
            onClick={() => enter('lostAt', momentAgo(elapsed))}
          >
            {label}
          </button>
        ))}
      </div>
      <p className="hint">When in doubt, give an earlier time. It can only add files to the report.</p>
    </>
  );
}
