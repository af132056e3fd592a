import { attestationsIn, companionMeaning } from '@keypad/audit-model/schemas';
import type { ReportSummary } from '@keypad/protocol';
import { DeviceById } from '@/features/devices/device-by-id';
import { SaidBy } from '@/features/incidents/answers';
import { count } from '@/lib/text';
import { Card } from '@/ui/page';

const VOUCHED_SHOWN = 20;

/** What a report takes from people and from companions, beside the service's own logs. */
export function OnRecord({ report }: { report: ReportSummary }) {
  const { vouched = [], companions } = report;
  const attested = attestationsIn(report);
  // A companion has an entry for each volume, and most say the same.
  const hoards = new Map(companions.map((held) => [held.deviceId + companionMeaning(held), held]));
  if (vouched.length + attested.length + hoards.size === 0) return null;
  return (
    <Card title="What this report rests on" note="Answers are given and withdrawn under Questions." flush>
      <ul className="list">
        {vouched.slice(0, VOUCHED_SHOWN).map(({ deviceId, by, at }) => (
          <li key={deviceId}>
            <div>
              <DeviceById deviceId={deviceId} /> stayed with its owner.
              <p className="hint">
                Vouched for by <SaidBy by={by} at={at} />
              </p>
            </div>
          </li>
        ))}
        {vouched.length > VOUCHED_SHOWN && (
          <li>
            And {count(vouched.length - VOUCHED_SHOWN, 'more vouched device')}. The JSON export has them all.
          </li>
        )}
        {attested.map(({ code, statement, by, at }) => (
          <li key={code}>
            <div>
              {statement}.
              <p className="hint">
                Put on record by <SaidBy by={by} at={at} />
              </p>
            </div>
          </li>
        ))}
        {[...hoards].map(([key, held]) => (
          <li key={key}>
            <div>
              The companion <DeviceById deviceId={held.deviceId} /> held keys.
              <p className="hint">{companionMeaning(held)}</p>
            </div>
          </li>
        ))}
      </ul>
    </Card>
  );
}
