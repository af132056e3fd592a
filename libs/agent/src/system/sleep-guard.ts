import type { Keyring } from '@keypad/keyring';
import { Logind } from './logind.js';
import { lockForScreen } from './screen-lock.js';

const ATTEMPTS_BEFORE_SLEEP = 5;
const UNTIL_ASLEEP_MS = 200;
/** A laptop that is still awake this long after its lid was closed is taken to be in use at a dock. */
const DOCKED_AFTER_MS = 30_000;

/**
 * Erases keys before sleep or shutdown, and at a screen lock. A program that reads on is given a new lease if the service
 * answers at once, and is never left waiting: an open request would keep the kernel from suspending at all.
 */
export class SleepGuard implements Disposable {
  readonly #logind: Logind;
  #sweeper: NodeJS.Timeout | undefined;
  #dockWatch: NodeJS.Timeout | undefined;
  #isLocked = false;

  constructor(
    private readonly keyring: Keyring,
    private readonly warn: (error: unknown) => void,
  ) {
    // Many desktops lock the screen as the machine goes down. A second lock would only add to what must be sent in time.
    const lock = () => void (this.isGoingDown || lockForScreen(keyring).catch(warn));
    this.#logind = new Logind({
      goingDown: (cause) => this.#goDown(cause),
      awake: () => {
        this.#stopSweeping();
        keyring.setAsleep(false);
      },
      screenLocked: () => {
        this.#isLocked = true;
        lock();
      },
      // This is a head start for the confirmation. Out of contact it would gain nothing, and take keys from running programs.
      sleepIsLikely: (sign) => {
        if (!keyring.status().offline) lock();
        clearTimeout(this.#dockWatch);
        if (sign === 'lid')
          this.#dockWatch = setTimeout(() => this.#isLocked || keyring.noteInUse(), DOCKED_AFTER_MS).unref();
      },
      inUse: () => {
        this.#isLocked = false;
        keyring.noteInUse();
      },
    });
  }

  get isArmed(): boolean {
    return this.#logind.problem === undefined;
  }

  get isGoingDown(): boolean {
    return this.#sweeper !== undefined;
  }

  [Symbol.dispose](): void {
    this.#stopSweeping();
    clearTimeout(this.#dockWatch);
    this.#logind[Symbol.dispose]();
  }

  async #goDown(cause: 'sleep' | 'shutdown'): Promise<void> {
    const { keyring } = this;
    const erase = () => keyring.lock(cause === 'sleep' ? 'sleep' : 'lock').catch(this.warn);
    const holdsKeys = () => keyring.status()[cause === 'sleep' ? 'keysOutsideJourneys' : 'keysInMemory'] > 0;
    keyring.setAsleep(true);
    this.#stopSweeping();
    const sweeper = (this.#sweeper = setInterval(() => void (holdsKeys() && erase()), UNTIL_ASLEEP_MS));
    // The machine may have slept and woken while a confirmation went unanswered.
    const isCurrent = () => this.#sweeper === sweeper;
    await erase();
    for (let attempt = 1; attempt < ATTEMPTS_BEFORE_SLEEP && isCurrent() && holdsKeys(); attempt++)
      await erase();
    if (isCurrent()) keyring.stopWaitingForOwner();
  }

  #stopSweeping(): void {
    clearInterval(this.#sweeper);
    this.#sweeper = undefined;
  }
}
