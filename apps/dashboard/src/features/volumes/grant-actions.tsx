import type { Holder } from '@keypad/protocol';
import { api } from '@/api/client';
import { chosenDevice, DevicePicker } from '@/features/devices/device-picker';
import { ConfirmButton, DialogButton } from '@/ui/dialog';
import { Choice } from '@/ui/fields';
import { Form, type Values } from '@/ui/form';
import { Name } from '@/ui/text';

export const Reopen = ({ holder: { volumeId, deviceId, name, access } }: { holder: Holder }) => (
  <DialogButton
    label="Reopen"
    look="small"
    title={
      <>
        Reopen the volume to <Name>{name}</Name>?
      </>
    }
    hidden={access !== 'volume-closed'}
  >
    {(close) => (
      <Form
        submit="Reopen"
        done="Volume reopened"
        send={() => api.grantVolume({ params: { volumeId }, body: { deviceId } })}
        onDone={close}
        onCancel={close}
      >
        <p>
          It closed when another device that held it was revoked. Reopen it only if this device is in safe
          hands: doing so vouches for it in that incident.
        </p>
      </Form>
    )}
  </DialogButton>
);

export const EndGrant = ({ holder: { volumeId, deviceId, name } }: { holder: Holder }) => (
  <ConfirmButton
    label="Remove"
    title={
      <>
        Remove <Name>{name}</Name> from the volume?
      </>
    }
    done="Grant ended"
    send={() => api.endGrant({ params: { volumeId, deviceId } })}
  >
    It gets no more of this volume’s keys. Those that it was given still open their files until the volume is
    re-keyed.
  </ConfirmButton>
);

export function PassOn({ volumeId, from }: { volumeId: string; from: string }) {
  const params = { volumeId };
  const grant = (values: Values) =>
    api.grantVolume({
      params,
      body: { deviceId: chosenDevice(values), isMember: values.text('member') !== '' || undefined },
    });
  return (
    <>
      <DialogButton label="Grant to another device" look="small" title="Grant this volume">
        {(close) => (
          <Form submit="Grant" done="Volume granted" send={grant} onDone={close} onCancel={close}>
            <p>With a copy of the volume and its passphrase, the device can then open every file in it.</p>
            <DevicePicker legend="Grant it to" except={from} />
            <Choice
              type="checkbox"
              name="member"
              label="As a member"
              hint="For a volume that is shared. Members go on working when one of them is reported lost."
            />
          </Form>
        )}
      </DialogButton>
      <DialogButton label="Move" look="small" title="Move this volume to another owner">
        {(close) => (
          <Form
            submit="Move"
            done="Volume moved"
            send={(values) => api.moveVolume({ params, body: { deviceId: chosenDevice(values) } })}
            onDone={close}
            onCancel={close}
          >
            <p>
              The former owner’s computers lose their grants. The new owner also needs the volume’s folder,
              and its passphrase or recovery code.
            </p>
            <DevicePicker legend="The new owner’s computer" except={from} />
          </Form>
        )}
      </DialogButton>
    </>
  );
}
