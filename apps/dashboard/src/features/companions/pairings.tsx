import type { Pairing } from '@keypad/protocol';
import { api } from '@/api/client';
import { REFRESH_MS, useApi } from '@/api/queries';
import { useSession } from '@/api/session';
import { UnlessActive } from '@/features/devices/state-badges';
import { ConfirmButton } from '@/ui/dialog';
import { DeviceLink } from '@/ui/links';
import { Card } from '@/ui/page';
import { Badge, Name, Time } from '@/ui/text';

const usePairingsOf = (deviceId: string) =>
  useApi('listPairings', { query: { deviceId } }, { refetchInterval: REFRESH_MS }).data?.items ?? [];

function PairingRow({ pairing, deviceId }: { pairing: Pairing; deviceId: string }) {
  const { can } = useSession();
  const { pairingId, laptop, companion, expiresAt, awaitsApproval, isLockedOut } = pairing;
  const other = laptop.deviceId === deviceId ? companion : laptop;
  const params = { pairingId };
  return (
    <li>
      <span>
        {other === companion ? 'Its companion is' : 'It is the companion of'} <DeviceLink {...other} />
      </span>
      <UnlessActive state={other.state} />
      {isLockedOut && <Badge label="Too many wrong PINs" tone="warning" />}
      {awaitsApproval && <Badge label="Awaits approval" tone="warning" />}
      <span className="hint full-width">
        Until <Time at={expiresAt} />
      </span>
      <div className="row">
        {can('grants:write') && companion.state === 'active' && (awaitsApproval || isLockedOut) && (
          <ConfirmButton
            label="Approve"
            title={
              <>
                Approve <Name>{companion.name}</Name>?
              </>
            }
            done="Companion approved"
            send={() => api.approveCompanion({ params })}
          >
            It can then open the laptop’s volumes that require presence, in place of the last companion, and
            its PIN can be tried again. First ask the owner whether they have both devices.
          </ConfirmButton>
        )}
        {can('devices:revoke') && (
          <ConfirmButton
            label="End pairing"
            title="End this pairing?"
            done="Pairing ended"
            send={() => api.endPairing({ params })}
          >
            The companion erases its hoard when it next reaches the service, and volumes that require presence
            stop opening. If it is missing, report it lost instead.
          </ConfirmButton>
        )}
      </div>
    </li>
  );
}

export function Pairings({ deviceId }: { deviceId: string }) {
  const live = usePairingsOf(deviceId).filter(({ endedAt }) => !endedAt);
  return (
    live.length > 0 && (
      <Card title="Companion" flush>
        <ul className="list">
          {live.map((pairing) => (
            <PairingRow key={pairing.pairingId} pairing={pairing} deviceId={deviceId} />
          ))}
        </ul>
      </Card>
    )
  );
}
