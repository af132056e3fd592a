import { setFlagsFromString } from 'node:v8';
import type { Secret } from '@keypad/crypto';
import { readConfig } from '@keypad/volume';
import type { Home } from '../home.js';
import type { MountStatus } from '../control.js';
import { stopRequested, warnOnce } from '../long-running.js';
import { logNameOf, MountLog, oneLine } from '../notices/mount-log.js';
import { MountedVolume, type MountOrder } from './mounted-volume.js';

/**
 * Serves a mount in this process until it is unmounted, or the process is told to stop.
 * Notices and warnings go to the mount's log, and to `echo` as well.
 */
export async function serveMount(
  home: Home,
  order: MountOrder,
  volumeKey: Secret,
  onMounted: (status: MountStatus) => void,
  echo: (line: string) => void,
): Promise<void> {
  // V8 would otherwise let the heap grow to several times what is in use.
  setFlagsFromString('--heap-growing-percent=10');
  const mountLog = new MountLog(home, logNameOf(readConfig(order.folder).volumeId));
  const log = (line: string) => {
    mountLog.write(line);
    echo(oneLine(line));
  };
  const warn = warnOnce(log);
  const stopped = stopRequested();
  const mounted = await MountedVolume.start(home, order, volumeKey, { warn, log, logFile: mountLog.file });
  stopped.then(() => mounted.unmount(true)).catch(warn);
  mountLog.write(`Mounted ${order.folder} at ${order.mountPoint}, as process ${process.pid}`);
  onMounted(mounted.status());
  await mounted.ended;
  const erasure = mounted.status().unconfirmedLeases === 0 ? 'is confirmed' : 'could not be confirmed';
  mountLog.write(`Unmounted ${order.mountPoint}. The erasure of its keys ${erasure}`);
}
