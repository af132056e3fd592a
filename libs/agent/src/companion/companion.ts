// The commands that run on a companion.

import { setTimeout as sleep } from 'node:timers/promises';
import type { Secret } from '@keypad/crypto';
import { deviceClient, type DeviceCredential } from '@keypad/keyring';
import { loadDevice } from '../device.js';
import { AgentError } from '../errors.js';
import type { Home } from '../home.js';
import { stopRequested, warnOnce } from '../long-running.js';
import { system } from '../system/system.js';
import { formatAddress, parseAddress, type Address } from './address.js';
import { answersFrom } from './answers.js';
import { carryOutOrders, orderCutOff } from './cut-off.js';
import { Hoarder } from './hoarder.js';
import { readCard, removeStore, unlockStore, type StoreCard } from './pin.js';
import { SealedFiles } from './sealed-files.js';
import { CompanionServer } from './server.js';
import { CompanionState } from './state.js';
import { lockStore } from './store-lock.js';
import { Store } from './store.js';
import { Syncer } from './syncer.js';

export type AskPin = (isNew: boolean) => Promise<Secret>;

const TICK_MS = 500;
/** `serve` may have been started a moment ago, and still be making the store. */
const WAIT_FOR_STORE_MS = 5000;

async function cardOf(home: Home, waitMs = 0): Promise<StoreCard> {
  for (const until = performance.now() + waitMs; ; await sleep(50)) {
    const card = readCard(home);
    if (card) return card;
    if (performance.now() > until)
      throw new AgentError(
        'not-paired',
        'This device has never run as a companion',
        'Start with: keypad companion serve --listen HOST:PORT',
      );
  }
}

export interface ServeOptions {
  listen: string;
  /** How long a PIN unlocks it. */
  unlockMs: number;
  askPin: AskPin;

  onServing(address: string): void;
  log(line: string): void;
}

/** Serves until it is stopped, or until the PIN is due again. Resolves with which. */
export async function serveCompanion(home: Home, options: ServeOptions): Promise<'stopped' | 'locked'> {
  const address = parseAddress(options.listen);
  const device = loadDevice(home);
  const lock = await lockStore(home);
  try {
    return await serveUnlocked(home, address, device, options);
  } finally {
    lock[Symbol.dispose]();
  }
}

async function serveUnlocked(
  home: Home,
  address: Address,
  device: DeviceCredential,
  options: ServeOptions,
): Promise<'stopped' | 'locked'> {
  using storeKey = await unlockStore(home, options.askPin);
  using store = new Store(home, (await cardOf(home)).storeId, storeKey);
  storeKey.wipe();
  const warn = warnOnce((line) => options.log(line));
  const service = deviceClient(device);
  const hoarder = new Hoarder(store, service, device.deviceId);
  const syncer = new Syncer(home, store, device, service, hoarder, warn);

  const takeOrders = () => void (carryOutOrders(store) && syncer.sync());

  const server = new CompanionServer({
    store,
    answers: answersFrom(store, hoarder, syncer),
    sync: () => syncer.sync(),
    takeOrders,
    warn,
  });
  const clock = system.clock();
  const locksAt = clock() + options.unlockMs;
  let ticker: NodeJS.Timeout | undefined;
  try {
    takeOrders();
    const listening = await server.listen(address);
    void syncer.sync();
    options.onServing(formatAddress(listening));
    const due = new Promise<'locked'>((resolve) => {
      ticker = setInterval(() => (clock() < locksAt ? takeOrders() : resolve('locked')), TICK_MS);
    });
    return await Promise.race([due, stopRequested().then(() => 'stopped' as const)]);
  } finally {
    clearInterval(ticker);
    await Promise.all([server.close(), syncer.stop()]);
  }
}

/** It needs no PIN: a code lets a laptop bring its own volumes, and opens nothing that is here. */
export async function invite(home: Home): Promise<{ code: string; expiresAt: string }> {
  const service = deviceClient(loadDevice(home));
  const { storeId, linkKey, boxKey } = await cardOf(home, WAIT_FOR_STORE_MS);
  return service.invitePairing({ body: { storeId, linkKey, boxKey } });
}

export async function pairedLaptops(
  home: Home,
  askPin: AskPin,
): Promise<{ deviceId: string; name: string; expiresAt: string }[]> {
  await cardOf(home);
  using storeKey = await unlockStore(home, askPin);
  using files = new SealedFiles(home, storeKey);
  return new CompanionState(files).laptops.map(({ deviceId, name, expiresAt }) => ({
    deviceId,
    name,
    expiresAt,
  }));
}

/** It needs neither the PIN nor the service, and holds from the moment that it returns. */
export async function cutOff(home: Home, deviceId?: string): Promise<void> {
  await cardOf(home);
  orderCutOff(home, deviceId);
}

export async function resetCompanion(home: Home): Promise<void> {
  const lock = await lockStore(home);
  removeStore(home);
  lock[Symbol.dispose]();
}
