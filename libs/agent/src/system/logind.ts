import { closeSync } from 'node:fs';
import { MessageBus, type Signal } from './message-bus.js';

const SERVICE = 'org.freedesktop.login1';
export const MANAGER = { service: SERVICE, path: '/org/freedesktop/login1', interface: `${SERVICE}.Manager` };
const SESSION = `${SERVICE}.Session`;
const UPOWER = 'org.freedesktop.UPower';
const RECONNECT_MS = 5000;
/** It is longer than logind's usual wait. Timers stand still during sleep, so only time awake counts. */
const STILL_GOING_DOWN_MS = 15_000;

/** How logind lists our delay lock. The hook in NetworkManager knows it by these words. */
export const INHIBITOR = { who: 'Keypad', why: 'Erasing keys', mode: 'delay' };

const changesOf = (sender: string, face: string) =>
  `sender='${sender}',interface='org.freedesktop.DBus.Properties',member='PropertiesChanged',arg0='${face}'`;

const SIGNALS = [
  `sender='${SERVICE}',interface='${MANAGER.interface}',member='PrepareForSleep'`,
  `sender='${SERVICE}',interface='${MANAGER.interface}',member='PrepareForShutdown'`,
  `sender='${SERVICE}',interface='${SESSION}',member='Lock'`,
  `sender='${SERVICE}',interface='${SESSION}',member='Unlock'`,
  changesOf(SERVICE, SESSION),
  // The lid is announced by newer versions of logind, and by older ones of UPower.
  changesOf(SERVICE, MANAGER.interface),
  changesOf(UPOWER, UPOWER),
  `sender='org.freedesktop.DBus',member='NameOwnerChanged',arg0='${SERVICE}'`,
];

export interface PowerEvents {
  /** The machine waits until this settles, or until logind's limit, which is 5 s unless configured. */
  goingDown(cause: 'sleep' | 'shutdown'): Promise<void>;
  /** The machine has woken, or did not go down after all. */
  awake(): void;
  screenLocked(): void;
  /** The lid was closed, or a session of this user has become idle. */
  sleepIsLikely(sign: 'lid' | 'idle'): void;
  /** The lid was opened, or a session of this user was unlocked or is no longer idle. */
  inUse(): void;
}

/** Holds a delay lock, and hears of sleep, shutdown and this user's screen lock. */
export class Logind implements Disposable {
  /** Why sleep is not delayed, if it is not. */
  problem: string | undefined;
  #bus: MessageBus | undefined;
  #inhibitor: number | undefined;
  /** Set from logind's announcement until the machine is known to be running on. */
  #downWatch: NodeJS.Timeout | undefined;
  #retry: NodeJS.Timeout | undefined;

  constructor(private readonly events: PowerEvents) {
    this.#connect();
  }

  [Symbol.dispose](): void {
    clearTimeout(this.#retry);
    clearInterval(this.#downWatch);
    this.#release();
    this.#bus?.[Symbol.dispose]();
    this.#bus = undefined;
  }

  #connect(isRetry = false): void {
    const lost = () => {
      this[Symbol.dispose]();
      this.#runOn();
      this.problem = 'The system bus has gone';
      this.#retry = setTimeout(() => this.#connect(true), RECONNECT_MS).unref();
    };
    try {
      this.#bus = new MessageBus('system', (signal) => this.#hear(signal), lost);
      for (const rule of SIGNALS) this.#bus.subscribe(`type='signal',${rule}`);
      this.#inhibit();
    } catch (error) {
      // A machine that never had a bus is not asked again and again.
      if (isRetry) lost();
      else this[Symbol.dispose]();
      this.problem = (error as Error).message;
    }
  }

  #inhibit(): void {
    const { who, why, mode } = INHIBITOR;
    try {
      this.#inhibitor ??= this.#bus?.callForDescriptor(MANAGER, 'Inhibit', [
        'sleep:shutdown',
        who,
        why,
        mode,
      ]);
      this.problem = undefined;
    } catch (error) {
      this.problem = (error as Error).message;
    }
  }

  #release(): void {
    if (this.#inhibitor !== undefined) closeSync(this.#inhibitor);
    this.#inhibitor = undefined;
  }

  #hear({ path, member, flag, changed }: Signal): void {
    const isLidClosed = changed.get('LidClosed') ?? changed.get('LidIsClosed');
    const isIdle = path === MANAGER.path ? undefined : changed.get('IdleHint');
    if (member === 'PrepareForSleep' || member === 'PrepareForShutdown') {
      if (flag) this.#goDown(member === 'PrepareForSleep' ? 'sleep' : 'shutdown');
      else this.#runOn();
    } else if (member === 'NameOwnerChanged') {
      this.#release();
      this.#runOn();
    } else if (member === 'Lock' || changed.get('LockedHint')) {
      // Desktops that lock by themselves send no signal, and only set the session's hint.
      if (this.#isOwn(path) ?? true) this.events.screenLocked();
    } else if (isLidClosed) this.events.sleepIsLikely('lid');
    else if (isIdle) {
      if (this.#isOwn(path)) this.events.sleepIsLikely('idle');
    } else if (isLidClosed === false) this.events.inUse();
    else if (member === 'Unlock' || changed.has('LockedHint') || isIdle === false) {
      if (this.#isOwn(path) ?? true) this.events.inUse();
    }
  }

  #goDown(cause: 'sleep' | 'shutdown'): void {
    clearInterval(this.#downWatch);
    // Should the signal that ends this never come, the mount must not stay as if asleep.
    const watch = setInterval(() => this.#isGoingDown() || this.#runOn(), STILL_GOING_DOWN_MS).unref();
    this.#downWatch = watch;
    // If this sleep was called off meanwhile, the lock is held for the next one.
    void this.events.goingDown(cause).finally(() => this.#downWatch === watch && this.#release());
  }

  #runOn(): void {
    clearInterval(this.#downWatch);
    if (this.#downWatch) this.events.awake();
    this.#downWatch = undefined;
    this.#inhibit();
  }

  #isGoingDown(): boolean {
    try {
      return ['PreparingForSleep', 'PreparingForShutdown'].some((name) =>
        this.#bus?.property(MANAGER, name, 'b'),
      );
    } catch {
      return false;
    }
  }

  /** Gives undefined if logind does not say whose session it is. */
  #isOwn(path: string): boolean | undefined {
    try {
      const session = { service: SERVICE, path, interface: SESSION };
      return this.#bus?.property(session, 'User', '(uo)') === process.getuid?.();
    } catch {
      return undefined;
    }
  }
}
