import { useDeferredValue, useState } from 'react';
import { KEEP_ROWS, useApi } from '@/api/queries';
import { InputError } from '@/lib/input-error';
import type { Values } from '@/ui/form';
import { Choice, Group, Input } from '@/ui/fields';
import { Loaded } from '@/ui/states';
import { Name } from '@/ui/text';

const SHOWN = 5;

export function chosenDevice({ text }: Values): string {
  if (!text('deviceId')) throw new InputError('No device is chosen');
  return text('deviceId');
}

/** Chooses the field `deviceId` among the active computers. With `none`, choosing no device is an answer too. */
export function DevicePicker({ legend, except, none }: { legend: string; except: string; none?: string }) {
  const [search, setSearch] = useState('');
  const devices = useApi(
    'listDevices',
    {
      query: {
        search: useDeferredValue(search.trim()) || undefined,
        state: 'active',
        kind: 'computer',
        sort: 'enrolledAt',
        order: 'desc',
        limit: SHOWN + 1,
      },
    },
    KEEP_ROWS,
  );
  return (
    <>
      <Input
        label="Find a device"
        type="search"
        maxLength={200}
        placeholder="Name, serial or owner"
        value={search}
        onChange={(event) => setSearch(event.target.value)}
      />
      <Loaded query={devices}>
        {({ items }) => {
          const others = items.filter(({ deviceId }) => deviceId !== except).slice(0, SHOWN);
          return (
            <Group legend={legend}>
              {others.map(({ deviceId, name, owner }) => (
                <Choice
                  key={deviceId}
                  name="deviceId"
                  value={deviceId}
                  required
                  label={<Name>{name}</Name>}
                  hint={owner && <Name>{owner}</Name>}
                />
              ))}
              {others.length === 0 && <p className="muted">No other active device matches.</p>}
              {none && <Choice name="deviceId" value="" required label={none} />}
            </Group>
          );
        }}
      </Loaded>
    </>
  );
}
