import { DEFAULT_POLICY, type Policy } from '@keypad/protocol';
import { duration } from '@/lib/time';
import { Choice, Group, Input } from '@/ui/fields';
import type { Values } from '@/ui/form';
import { ExcludedLabels, readExcludedLabels } from './excluded-labels';

const HOUR_MS = 3_600_000;

export function readPolicy(values: Values): Partial<Policy> {
  const { text, optional } = values;
  const hours = (name: string) => (optional(name) ? Math.round(Number(text(name)) * HOUR_MS) : undefined);
  const milliseconds = (name: string) => (optional(name) ? Math.round(Number(text(name)) * 1000) : undefined);
  return {
    keyLifetimeMs: milliseconds('lifetime'),
    unnamedKeyMs: milliseconds('unnamed'),
    hoardMs: hours('hoard'),
    offlineWriting: optional('offlineWriting') as Policy['offlineWriting'],
    journeyMs: hours('journey'),
    journeyExcludes: readExcludedLabels(values),
    absence: optional('absence') as Policy['absence'] | undefined,
    prefetch: optional('prefetch') as Policy['prefetch'] | undefined,
    screenLock: optional('screenLock') as Policy['screenLock'] | undefined,
  };
}

/** With `inherited`, the fields are one device's overrides, and each may be left to the organisation. */
export function PolicyFields({ policy, inherited }: { policy: Partial<Policy>; inherited?: Policy }) {
  const choices = (
    name: 'prefetch' | 'screenLock' | 'absence' | 'offlineWriting',
    options: [value: string, label: string, hint: string][],
  ) => (
    <>
      {inherited && (
        <Choice
          name={name}
          value=""
          defaultChecked={!policy[name]}
          label={`As the organisation (${inherited[name] ?? DEFAULT_POLICY[name]})`}
        />
      )}
      {options.map(([value, label, hint]) => (
        <Choice
          key={value}
          name={name}
          value={value}
          defaultChecked={policy[name] === value}
          label={label}
          hint={hint}
        />
      ))}
    </>
  );
  const fallback = (setting: 'keyLifetimeMs' | 'unnamedKeyMs' | 'hoardMs' | 'journeyMs') =>
    inherited
      ? `Leave it empty for the organisation’s ${duration(inherited[setting] ?? DEFAULT_POLICY[setting])}.`
      : `The default is ${duration(DEFAULT_POLICY[setting])}.`;
  return (
    <>
      <Input
        label="Key lifetime in seconds"
        name="lifetime"
        type="number"
        min={1}
        max={86_400}
        step="any"
        required={!inherited}
        defaultValue={policy.keyLifetimeMs && policy.keyLifetimeMs / 1000}
        hint={`How long a released key stays in memory. Shorter: fewer files count as exposed at a loss, but the device asks more often, and files stop opening sooner when it is offline. Longer: fewer waits, and a longer report. ${fallback('keyLifetimeMs')}`}
      />
      <Group legend="Prefetch">
        {choices('prefetch', [
          [
            'on',
            'On',
            'The third miss in a folder fetches the keys of its other files. Searches and builds are much faster, but a report can list files that nobody opened.',
          ],
          ['off', 'Off', 'Only files that were asked for are reported, and each one waits for the network.'],
        ])}
      </Group>
      <Group legend="Keys at a screen lock">
        {choices('screenLock', [
          [
            'erase',
            'Erase',
            'A laptop taken from a desk with its screen locked exposes only what programs read after that. The next read of each file waits for the network.',
          ],
          ['keep', 'Keep', 'Keys stay for the rest of their lifetime. They are always erased before sleep.'],
        ])}
      </Group>
      <Input
        label="Grace for unregistered names in seconds"
        name="unnamed"
        type="number"
        min={0.1}
        max={3600}
        step="any"
        required={!inherited}
        defaultValue={policy.unnamedKeyMs && policy.unnamedKeyMs / 1000}
        hint={`How long a new or renamed file stays usable before the service has its name. Longer: fewer pauses on a poor link, but a file in memory at a loss may be listed under an old name, or none. ${fallback('unnamedKeyMs')}`}
      />
      <Group legend="Saving while the service is out of reach">
        {choices('offlineWriting', [
          [
            'on',
            'Allow',
            'New and replaced files are saved, and open again once the service is back. A report cannot list a file that was being written out of contact at the loss.',
          ],
          ['off', 'Refuse', 'Saving fails, and leaves the old version whole.'],
        ])}
      </Group>
      <Input
        label="Longest journey in hours"
        name="journey"
        type="number"
        min={0}
        max={336}
        step="any"
        required={!inherited}
        defaultValue={policy.journeyMs && policy.journeyMs / HOUR_MS}
        hint={`How long people can take folders offline; 0 forbids that. A loss during a journey exposes every file that was taken along. ${fallback('journeyMs')}`}
      />
      <ExcludedLabels chosen={policy.journeyExcludes} inherited={inherited?.journeyExcludes} />
      <Input
        label="Companion’s hoard in hours"
        name="hoard"
        type="number"
        min={0}
        max={336}
        step="any"
        required={!inherited}
        defaultValue={policy.hoardMs && policy.hoardMs / HOUR_MS}
        hint={`How long a companion keeps keys for offline work; 0 turns that off. Longer: longer trips, and more files listed if it is stolen with its laptop. ${fallback('hoardMs')}`}
      />
      <Group legend="While the owner of a volume that requires presence is away">
        {choices('absence', [
          [
            'wait',
            'Wait',
            'Programs pause, and go on when the owner is back. Opening a file still fails after 12 s.',
          ],
          ['fail', 'Fail', 'Programs get an error at once, and may lose what they were saving.'],
        ])}
      </Group>
    </>
  );
}
