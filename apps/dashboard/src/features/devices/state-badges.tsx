import { shownState, type Device, type DeviceCover } from '@keypad/protocol';
import { JourneyBadge } from '@/features/journeys/journeys';
import { DEVICE_KINDS, DEVICE_STATES } from '@/lib/words';
import { Badge } from '@/ui/text';

export const StateBadge = ({ device }: { device: DeviceCover }) => (
  <Badge {...DEVICE_STATES[shownState(device)]} />
);

/** Where only the state is known. An active device may have no volume, so it is not called protected. */
export const UnlessActive = ({ state }: Pick<Device, 'state'>) =>
  state !== 'active' && <Badge {...DEVICE_STATES[state]} />;

export const StateBadges = ({ device }: { device: Device }) => (
  <span className="row">
    <StateBadge device={device} />
    {device.kind !== 'computer' && <Badge label={DEVICE_KINDS[device.kind]} />}
    {device.travel && <JourneyBadge state={device.travel.isRunning ? 'running' : 'unconfirmed'} />}
    {device.sharesSerial && <Badge label="Shared serial" />}
  </span>
);
