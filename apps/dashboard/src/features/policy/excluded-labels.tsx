import { useState } from 'react';
import { useApi } from '@/api/queries';
import { Choice, Group } from '@/ui/fields';
import type { Values } from '@/ui/form';
import { Loaded } from '@/ui/states';
import { Name } from '@/ui/text';

/** Undefined where a device follows the organisation. */
export const readExcludedLabels = ({ optional, all }: Values): string[] | undefined =>
  optional('inheritsExcludes') ? undefined : all('excludes');

/** With `inherited`, the choice is one device's, and may be left to the organisation. */
export function ExcludedLabels({ chosen, inherited }: { chosen?: string[]; inherited?: string[] }) {
  const query = useApi('getLabels', {});
  const [inherits, setInherits] = useState(inherited !== undefined && chosen === undefined);
  const excluded = chosen ?? inherited ?? [];
  // The excluded ones are there before the labels have loaded, so that saving early lifts no exclusion.
  const names = [...new Set([...excluded, ...(query.data?.labels.map(({ name }) => name) ?? [])])];
  return (
    <Group legend="Labels that are never taken on a journey">
      {inherited && (
        <Choice
          type="checkbox"
          name="inheritsExcludes"
          checked={inherits}
          onChange={(event) => setInherits(event.target.checked)}
          label={
            <>
              Exclude what the organisation does (<Name>{inherited.join(', ') || 'none'}</Name>)
            </>
          }
        />
      )}
      {!inherits && (
        <>
          {names.map((name) => (
            <Choice
              key={name}
              type="checkbox"
              name="excludes"
              value={name}
              defaultChecked={excluded.includes(name)}
              label={<Name>{name}</Name>}
            />
          ))}
          <Loaded query={query}>
            {({ labels }) =>
              labels.length === 0 && <p className="hint">There are no labels to exclude yet.</p>
            }
          </Loaded>
        </>
      )}
    </Group>
  );
}
