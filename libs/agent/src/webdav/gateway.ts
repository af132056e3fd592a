import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import type { Secret } from '@keypad/crypto';
import { hasCode } from '@keypad/volume';
import { admit } from '../admission.js';
import { listenForCommands, type MountStatus } from '../control.js';
import { DirectSession } from '../direct/direct-session.js';
import { AgentError } from '../errors.js';
import { noteWebdav } from '../gaps/disk-traces.js';
import type { Home } from '../home.js';
import { stopRequested, warnOnce } from '../long-running.js';
import { canonical } from '../system/paths.js';
import { lockForScreen } from '../system/screen-lock.js';
import { Door } from './door.js';
import { Handler } from './handler.js';

export interface Gateway extends MountStatus {
  url: string;
  user: string;
  password: string;
}

export interface GatewayOptions {
  /** Zero takes any that is free. */
  port: number;
  onServing(gateway: Gateway): void;
  log(line: string): void;
}

async function listen(port: number) {
  const server = createServer({ requestTimeout: 0 });
  try {
    await once(server.listen(port, '127.0.0.1'), 'listening');
  } catch (error) {
    if (!hasCode(error, 'EADDRINUSE', 'EACCES')) throw error;
    throw new AgentError(
      'port-in-use',
      `The port ${port} is in use, or not open to this user`,
      'Choose another with --port.',
    );
  }
  return { server, url: `http://127.0.0.1:${(server.address() as AddressInfo).port}/` };
}

/**
 * Offers a volume over WebDAV on loopback until the process is told to stop. Wipes `volumeKey`.
 * Resolves with whether the service has confirmed that the keys are erased.
 */
export async function serveWebdav(
  home: Home,
  given: string,
  volumeKey: Secret,
  options: GatewayOptions,
): Promise<boolean> {
  const folder = canonical(given);
  const warn = warnOnce((line) => options.log(line));
  const stopped = stopRequested();
  const { server, url } = await listen(options.port);
  using cleanUp = { [Symbol.dispose]: () => server.close().closeAllConnections() };
  const { isOffline, ...admission } = await admit(home, folder, volumeKey, 'write', url);
  noteWebdav(home);
  const session = new DirectSession({ ...admission, home, folder, volumeKey, warn, gateway: 'webdav' });
  volumeKey.wipe();
  const { open } = session;
  const door = new Door();
  const handler = new Handler(session, door, warn);
  using sleepGuard =
    process.platform === 'linux'
      ? new (await import('../system/sleep-guard.js')).SleepGuard(open.keyring, warn)
      : undefined;
  const status = (): MountStatus => ({
    pid: process.pid,
    deviceId: open.device.deviceId,
    volumeId: open.volumeId,
    volume: folder,
    mountPoint: url,
    isShared: open.volume.sharing.isShared,
    erasesBeforeSleep: sleepGuard?.isArmed ?? false,
    ...open.keyring.status(),
  });

  const close = () => session.close(() => handler.idle());
  try {
    if (!isOffline) await open.checkIn();
    const control = await listenForCommands(home, url, async (command) => {
      if (command === 'check-in') await open.checkIn();
      if (command === 'lock') await open.keyring.lock().then(() => open.endOpenGap());
      if (command === 'screen-lock') await lockForScreen(open.keyring);
      return status();
    });
    server.on('request', (request, response) => handler.handle(request, response));
    options.onServing({ ...status(), url, user: door.user, password: door.password });
    await Promise.race([stopped, new Promise<void>((resolve) => open.watchDrive(resolve))]);
    await control.close();
  } finally {
    cleanUp[Symbol.dispose]();
    await close();
  }
  return await close();
}
