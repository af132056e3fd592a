import type { Device } from '@keypad/protocol';
import { Siren } from 'lucide-react';
import { useState } from 'react';
import { api } from '@/api/client';
import { useSession } from '@/api/session';
import { count } from '@/lib/text';
import { DialogButton } from '@/ui/dialog';
import { Form, type Values } from '@/ui/form';
import { Notice } from '@/ui/states';
import { Name } from '@/ui/text';
import { LossTimeField, readTime } from '@/ui/time-field';
import { EndOwnerSessions, OtherEnrollments } from './after-revoking';

interface ReportLostProps {
  device: Pick<Device, 'kind' | 'name' | 'state'>;
  look?: string;
  revoke: () => Promise<Device>;
  setLostAt: (lostAt: string, revoked: Device) => Promise<unknown>;
  /** Called when the time of loss is given or put off. */
  onFinished?: (revoked: Device) => void;
}

function Steps({ device, revoke, setLostAt, onFinished, close }: ReportLostProps & { close: () => void }) {
  const { can } = useSession();
  const [revoked, setRevoked] = useState<Device>();
  const [alsoRevoked, setAlsoRevoked] = useState<Device[]>([]);
  if (!revoked)
    return (
      <Form danger submit="Revoke now" send={revoke} onDone={setRevoked} onCancel={close}>
        <p>
          {device.kind === 'computer'
            ? 'The device is revoked at once: it gets no more keys, and its volumes close to every other device that is not a member.'
            : 'The drive is revoked at once: its files open on no computer.'}
        </p>
        <p className="muted">
          Nothing is destroyed. If the device turns up, an administrator can restore it.
        </p>
      </Form>
    );
  const finish = () => {
    close();
    onFinished?.(revoked);
  };
  const saveTime = async (values: Values) => {
    const lostAt = readTime(values, 'lostAt');
    await setLostAt(lostAt, revoked);
    for (const { deviceId } of alsoRevoked)
      await api.revokeDevice({ params: { deviceId }, body: { lostAt } });
  };
  return (
    <>
      <Notice tone="good" role="status" title="Revoked">
        The service releases no more keys to this device
        {alsoRevoked.length > 0 && `, or to ${count(alsoRevoked.length, 'other enrollment')} of its machine`}.
      </Notice>
      {can('devices:revoke') && (
        <>
          <OtherEnrollments
            deviceId={revoked.deviceId}
            onRevoked={(other) => setAlsoRevoked((earlier) => [...earlier, other])}
          />
          <EndOwnerSessions deviceId={revoked.deviceId} />
        </>
      )}
      <Form
        submit="Save time of loss"
        done="Time of loss saved"
        send={saveTime}
        onDone={finish}
        onCancel={finish}
        cancel="Not known yet"
      >
        <h3>When did the owner last have it for certain?</h3>
        <LossTimeField />
      </Form>
    </>
  );
}

/** Revokes first and asks afterwards, as every minute spent on a form is one more for the thief. */
export function ReportLost(props: ReportLostProps) {
  const { device, look = '' } = props;
  return (
    <DialogButton
      label={
        <>
          <Siren />
          Report lost
        </>
      }
      look={`destructive ${look}`}
      title={
        <>
          Report <Name>{device.name}</Name> lost
        </>
      }
      hidden={device.state === 'revoked' || device.state === 'unprotected'}
    >
      {(close) => <Steps {...props} close={close} />}
    </DialogButton>
  );
}
