import { existsSync } from 'node:fs';
import { deviceClient } from '@keypad/keyring';
import { ServiceError, type DeviceCover, type Policy } from '@keypad/protocol';
import { loadDevice, readEnrollment } from './device.js';
import { endOpenGap } from './gaps/gap-ender.js';
import type { Home } from './home.js';
import { knownVolumes, type KnownVolume } from './known-volumes.js';
import { evidenceOfForks } from './log-memory.js';
import { commandMounts, type MountStatus } from './control.js';

import { readPairing, type Paired } from './pairing/pairing-file.js';

const SERVICE_LIMIT_MS = 3000;

export interface DeviceStatus {
  enrolled: boolean;
  device: { deviceId: string; name: string; tenantName: string; server: string } | null;
  service: (DeviceCover & { policy: Policy; time: string }) | { problem: string } | null;
  companion: Pick<Paired, 'deviceId' | 'name' | 'address' | 'expiresAt'> | null;
  mounts: MountStatus[];
  /** Volumes that are on this device and not mounted. */
  unmounted: KnownVolume[];
  /** Files that prove that the service has signed two histories of a log. */
  forks: string[];
  /** Agents that exist and do not answer. */
  silentMounts: number;
  /** What keeps this device from saying that it holds no key from before a gap in the service's log. */
  gapObstacle: string | null;
}

async function askService(home: Home): Promise<DeviceStatus['service']> {
  try {
    const { state, hasVolume, isCompanion, policy, time } = await deviceClient(loadDevice(home)).deviceStatus(
      { body: {} },
      AbortSignal.timeout(SERVICE_LIMIT_MS),
    );
    return { state, hasVolume, isCompanion, policy, time };
  } catch (error) {
    if (error instanceof ServiceError) return { problem: error.message };
    throw error;
  }
}

export async function deviceStatus(home: Home): Promise<DeviceStatus> {
  const enrollment = readEnrollment(home);
  const [service, { mounts, failures }, gapObstacle = null] = await Promise.all([
    enrollment ? askService(home) : null,
    commandMounts(home, 'status'),
    endOpenGap(home),
  ]);
  const device = enrollment && {
    deviceId: enrollment.deviceId,
    name: enrollment.name,
    tenantName: enrollment.tenantName,
    server: enrollment.server,
  };
  const paired = enrollment && readPairing(home, enrollment.deviceId);
  return {
    enrolled: device !== undefined,
    device: device ?? null,
    service,
    companion: paired
      ? { deviceId: paired.deviceId, name: paired.name, address: paired.address, expiresAt: paired.expiresAt }
      : null,
    mounts,
    unmounted: knownVolumes(home).filter(
      ({ volume }) => existsSync(volume) && !mounts.some((mount) => mount.volume === volume),
    ),
    forks: evidenceOfForks(home),
    silentMounts: failures.length,
    gapObstacle,
  };
}
