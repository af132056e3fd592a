// The background process of a mount. It reads the volume key from standard input and answers on standard output.
import { appendFileSync, readSync, writeSync } from 'node:fs';
import { KEY_BYTES, Secret } from '@keypad/crypto';
import { describeFailure } from '../errors.js';
import { nameProcess } from '../gaps/processes.js';
import { Home } from '../home.js';
import { system } from '../system/system.js';
import type { DaemonAnswer, DaemonOrder } from './daemon.js';
import { serveMount } from './serve.js';

const { home: homeFolder, log: logName, ...order } = JSON.parse(process.argv[2] ?? '') as DaemonOrder;
const home = new Home(homeFolder);
let answered = false;

function log(line: string): void {
  try {
    appendFileSync(home.prepare(logName), `${new Date().toISOString()} ${line}\n`, { mode: 0o600 });
  } catch {
    // There is nowhere else to say it, and a full disk must not end the mount.
  }
}

function answer(message: DaemonAnswer): void {
  if (answered) log(JSON.stringify(message));
  else writeSync(1, `${JSON.stringify(message)}\n`);
  answered = true;
}

process.on('uncaughtExceptionMonitor', (error) => log(error.stack ?? error.message));
try {
  nameProcess();
  system.keepMemoryPrivate();
  const volumeKey = new Secret();
  if (readSync(0, volumeKey.bytes, 0, KEY_BYTES, null) !== KEY_BYTES)
    throw new Error('No volume key arrived');
  await serveMount(home, order, volumeKey, (status) => answer({ status }), log);
} catch (error) {
  answer({ failure: describeFailure(error) });
  process.exitCode = 1;
}
process.exit();
