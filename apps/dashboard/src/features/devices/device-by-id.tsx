import { useApi } from '@/api/queries';
import { DeviceLink } from '@/ui/links';

/** For replies that give only an ID. Its first group stands in until the name arrives. */
export function DeviceById({ deviceId }: { deviceId: string }) {
  const name = useApi('getDevice', { params: { deviceId } }).data?.name;
  return <DeviceLink deviceId={deviceId} name={name ?? deviceId.slice(0, 8)} />;
}
