import type { Device, OwnerSessions } from '@keypad/protocol';
import { useState } from 'react';
import { api } from '@/api/client';
import { useApi } from '@/api/queries';
import { count, number } from '@/lib/text';
import { Form } from '@/ui/form';
import { Failure, Notice } from '@/ui/states';
import { Name } from '@/ui/text';

const ENROLLMENTS_NAMED = 10;

/** Offers to revoke the rest of a revoked device's machine. It needs `devices:revoke`. */
export function OtherEnrollments({
  deviceId,
  onRevoked,
}: {
  deviceId: string;
  onRevoked: (other: Device) => void;
}) {
  const { data, error } = useApi('listOtherEnrollments', { params: { deviceId } });
  if (error) return <Failure error={error} />;
  const others = data?.items ?? [];
  if (others.length === 0) return null;

  async function revokeAll() {
    for (const other of others)
      onRevoked(await api.revokeDevice({ params: { deviceId: other.deviceId }, body: {} }));
  }
  return (
    <Notice
      tone="danger"
      title={`The same machine has ${count(others.length, 'other enrollment')} that nobody has revoked`}
    >
      <Form danger submit={others.length === 1 ? 'Revoke it too' : 'Revoke them too'} send={revokeAll}>
        <ul>
          {others.slice(0, ENROLLMENTS_NAMED).map((other) => (
            <li key={other.deviceId}>
              <Name>{other.name}</Name>
              {other.owner && (
                <>
                  {' '}
                  of <Name>{other.owner}</Name>
                </>
              )}
            </li>
          ))}
          {others.length > ENROLLMENTS_NAMED && <li>and {number(others.length - ENROLLMENTS_NAMED)} more</li>}
        </ul>
        <p className="hint">
          Computers that were made from one image can look like one machine. If these did, say so in the
          incident instead.
        </p>
      </Form>
    </Notice>
  );
}

const amountOf = ({ sessions, tokens }: OwnerSessions) =>
  `${count(sessions, 'session')} and ${count(tokens, 'API token')}`;

/** Offers to sign a lost device's owner out everywhere. It needs `devices:revoke`. */
export function EndOwnerSessions({ deviceId }: { deviceId: string }) {
  const params = { deviceId };
  const { data: open, error } = useApi('getOwnerSessions', { params });
  const [ended, setEnded] = useState<OwnerSessions>();
  if (ended)
    return (
      <Notice role="status" title={`Ended ${amountOf(ended)}`}>
        <Name>{ended.owner}</Name> can sign in again on another device.
      </Notice>
    );
  if (error) return <Failure error={error} />;
  if (!open || open.sessions + open.tokens === 0) return null;
  return (
    <Notice tone="warning" title={`Its owner has ${amountOf(open)}`}>
      <Form submit="End sessions and tokens" send={() => api.endOwnerSessions({ params })} onDone={setEnded}>
        <p>
          The device may hold one, and whoever has it could then act as <Name>{open.owner}</Name>. Scripts
          that use those tokens stop working.
        </p>
      </Form>
    </Notice>
  );
}
