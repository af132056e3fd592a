import { NoticeKind, type Alarm } from '@keypad/protocol';
import { useMutation } from '@tanstack/react-query';
import Link from 'next/link';
import { useRouter } from 'next/navigation';
import { api } from '@/api/client';
import { useSession } from '@/api/session';
import { incidentHref } from '@/lib/links';
import { ConfirmButton } from '@/ui/dialog';
import { Failure } from '@/ui/states';
import { Readmit } from './readmit';
import { ReadmitAll } from './readmit-all';

export const isNotice = (kind: Alarm['kind']) => NoticeKind.safeParse(kind).success;

const acknowledge = (alarmId: string) =>
  api.acknowledgeAlarm({ params: { alarmId }, query: { notices: 'include' } });

/** One click: a revocation can be undone, and every minute spent on a dialog is one more for the thief. */
function OpenIncident({ alarmId, deviceId }: { alarmId: string; deviceId: string }) {
  const router = useRouter();
  const { mutate, isPending, error } = useMutation({
    mutationFn: async () => {
      const { incidentId } = await api.revokeDevice({ params: { deviceId }, body: {} });
      await acknowledge(alarmId);
      if (incidentId) router.push(incidentHref(incidentId));
    },
  });
  return (
    <>
      <button
        type="button"
        className="button small destructive"
        aria-disabled={isPending}
        onClick={() => mutate()}
      >
        Revoke and open incident
      </button>
      {error && <Failure error={error} />}
    </>
  );
}

export function AlarmActions({
  alarm: { alarmId, kind, device, details, acknowledgedAt },
}: {
  alarm: Alarm;
}) {
  const mayAct = useSession().can('devices:revoke');
  const isOpen = mayAct && acknowledgedAt === null;
  return (
    <span className="row">
      {device?.incidentId && (
        <Link className="button small" href={incidentHref(device.incidentId)}>
          Open the incident
        </Link>
      )}
      {isOpen && device && !device.incidentId && (
        <OpenIncident alarmId={alarmId} deviceId={device.deviceId} />
      )}
      {device && <Readmit device={device} />}
      {isOpen && details.cause === 'restored' && <ReadmitAll />}
      {isOpen && (
        <ConfirmButton
          label="Acknowledge"
          title={isNotice(kind) ? 'Close this notice?' : 'Close this alarm?'}
          done={isNotice(kind) ? 'Notice acknowledged' : 'Alarm acknowledged'}
          send={() => acknowledge(alarmId)}
        >
          {isNotice(kind)
            ? 'The decision stands. First make sure that the person who is named really made it.'
            : 'The same cause can then raise a new one. A suspended device stays so until it is readmitted.'}
        </ConfirmButton>
      )}
    </span>
  );
}
