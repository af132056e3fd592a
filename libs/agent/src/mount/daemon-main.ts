// The background process of a mount. It reads the volume key from standard input and answers on standard output.
import { readSync, writeSync } from 'node:fs';
import { KEY_BYTES, Secret } from '@keypad/crypto';
import { describeFailure } from '../errors.js';
import { nameProcess } from '../gaps/processes.js';
import { Home } from '../home.js';
import { MountLog } from '../notices/mount-log.js';
import { system } from '../system/system.js';
import type { DaemonAnswer, DaemonOrder } from './daemon.js';
import { serveMount } from './serve.js';

const { home: homeFolder, log: logName, ...order } = JSON.parse(process.argv[2] ?? '') as DaemonOrder;
const home = new Home(homeFolder);
const log = new MountLog(home, logName);
let answered = false;

function answer(message: DaemonAnswer): void {
  if (answered) log.write(JSON.stringify(message));
  else writeSync(1, `${JSON.stringify(message)}\n`);
  answered = true;
}

process.on('uncaughtExceptionMonitor', (error) => log.write(error.stack ?? error.message));
try {
  nameProcess();
  system.keepMemoryPrivate();
  const volumeKey = new Secret();
  if (readSync(0, volumeKey.bytes, 0, KEY_BYTES, null) !== KEY_BYTES)
    throw new Error('No volume key arrived');
  await serveMount(
    home,
    order,
    volumeKey,
    (status) => answer({ status }),
    () => undefined,
  );
} catch (error) {
  answer({ failure: describeFailure(error) });
  process.exitCode = 1;
}
process.exit();
