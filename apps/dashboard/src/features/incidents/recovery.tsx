import type { Incident, VolumeRecord } from '@keypad/protocol';
import Link from 'next/link';
import type { ReactNode } from 'react';
import { api } from '@/api/client';
import { useSession } from '@/api/session';
import { chosenDevice, DevicePicker } from '@/features/devices/device-picker';
import { HolderRow, useVolumesOf } from '@/features/volumes/volumes';
import { count } from '@/lib/text';
import { CopyBlock } from '@/ui/copy';
import { DialogButton } from '@/ui/dialog';
import { Form } from '@/ui/form';
import { Card } from '@/ui/page';
import { Empty, Loaded } from '@/ui/states';
import { Badge, Name } from '@/ui/text';

const Step = ({
  title,
  isDone,
  hint,
  children,
}: {
  title: string;
  isDone?: boolean;
  hint: ReactNode;
  children?: ReactNode;
}) => (
  <li className="stack">
    <div>
      <h3>
        {title} {isDone && <Badge label="Done" tone="good" />}
      </h3>
      <p className="hint">{hint}</p>
    </div>
    {children}
  </li>
);

function ChooseReplacement({ incident: { incidentId, deviceId, deviceName } }: { incident: Incident }) {
  return (
    <DialogButton
      label="Choose the replacement"
      title={
        <>
          Replace <Name>{deviceName}</Name>
        </>
      }
    >
      {(close) => (
        <Form
          submit="Grant the volumes"
          done="Volumes granted"
          send={(values) =>
            api.replaceDevice({ params: { incidentId }, body: { deviceId: chosenDevice(values) } })
          }
          onDone={close}
          onCancel={close}
        >
          <p>
            The lost device stays revoked, and the incident stays open. The grant vouches for the replacement,
            so what it reads does not count as exposed.
          </p>
          <DevicePicker legend="Grant its volumes to" except={deviceId} />
        </Form>
      )}
    </DialogButton>
  );
}

function Steps({ incident, volumes }: { incident: Incident; volumes: VolumeRecord[] }) {
  const { can } = useSession();
  const isReplaced = incident.replacementDeviceId !== null;
  const others = volumes
    .flatMap(({ holders }) => holders)
    .filter(({ deviceId, endedAt }) => deviceId !== incident.deviceId && !endedAt);
  return (
    <ol className="steps">
      <Step
        title="Enroll the replacement"
        isDone={isReplaced}
        hint="Skip this if the owner has another protected computer."
      >
        {can('devices:enroll') && !isReplaced && (
          <div className="row">
            <Link className="button" href="/enroll">
              Enroll a device
            </Link>
          </div>
        )}
      </Step>
      <Step
        title={`Grant it ${count(volumes.length, 'volume')}`}
        isDone={isReplaced}
        hint="Other devices that were closed out by the revocation can be reopened here too."
      >
        {others.map((holder) => (
          <HolderRow key={holder.volumeId + holder.deviceId} holder={holder} />
        ))}
        {can('grants:write') && incident.outcome !== 'recovered' && (
          <div className="row">
            <ChooseReplacement incident={incident} />
          </div>
        )}
      </Step>
      <Step
        title="Copy the backup onto it, and set a new passphrase"
        hint="The thief may know the old one. If the owner has forgotten it, add --recover and give the recovery code."
      >
        <CopyBlock label="Command that sets a passphrase" text="keypad passwd VOLUME" />
      </Step>
      <Step
        title="Re-key the exposed files"
        isDone={volumes.every(({ rekeyIsDue }) => !rekeyIsDue)}
        hint="Then the keys that the thief may hold open no later edit."
      >
        <CopyBlock label="Command that re-keys" text="keypad rekey VOLUME" />
      </Step>
      <Step title="Go back to work" hint="On a Mac or on Windows, use keypad serve instead.">
        <CopyBlock label="Command that mounts" text="keypad mount VOLUME ~/Protected" />
      </Step>
    </ol>
  );
}

/** From a revoked device to its owner at work again. */
export function Recovery({ incident }: { incident: Incident }) {
  const query = useVolumesOf(incident.deviceId);
  return (
    <Card title="Get the owner working again">
      <Loaded query={query}>
        {({ items }) => {
          const volumes = items.filter(({ holders }) =>
            holders.some(({ deviceId, endedAt }) => deviceId === incident.deviceId && !endedAt),
          );
          return volumes.length > 0 ? (
            <Steps incident={incident} volumes={volumes} />
          ) : (
            <Empty title="The device held no volume">There is nothing to recover.</Empty>
          );
        }}
      </Loaded>
    </Card>
  );
}
