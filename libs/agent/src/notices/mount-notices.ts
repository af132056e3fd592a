import type { Clock, Keyring, KeyringStatus } from '@keypad/keyring';
import type { VolumeAccess } from '@keypad/protocol';
import { NoticeBoard, type Outlets } from './notice-board.js';
import type { Notice } from './notice.js';
import * as wording from './wording.js';

/** Timers stand still during sleep, so the clock is looked at this often while anything depends on it. */
const TICK_MS = 1000;
/** A keyring that is refused asks again only when a program needs a key. */
const ASK_AGAIN_MS = 30_000;
/** A journey's end is announced this long before, or a quarter of its length if that is less. */
const JOURNEY_WARNING_MS = 30 * 60_000;
/** A lease ends a little before its time. A journey that ends earlier still was ended on purpose. */
const ON_TIME_MS = 2000;
const NEWS_LASTS_MS = 15 * 60_000;
const LOST_WRITE = { lastsMs: 24 * 3_600_000, repeatsAfterMs: 15 * 60_000 };

export interface NoticeSource {
  deviceId: string;
  volumeId: string;
  keyring: Pick<Keyring, 'status' | 'checkAccess'>;
}

/** Decides, from a keyring's status and from what programs run into, what a mount tells its user. */
export class MountNotices {
  readonly #board: NoticeBoard;
  /** Both times are on the clock that counts sleep. */
  readonly #journeys = new Map<string, { warnAt: number; endsAt: number; hadSpares: boolean }>();
  #wasOffline = false;
  #access: VolumeAccess | null = null;
  #askedAt = -Infinity;
  #timer: NodeJS.Timeout | undefined;
  #isFollowing = false;

  constructor(
    private readonly source: NoticeSource,
    private readonly outlets: Outlets,
    private readonly clock: Clock,
  ) {
    this.#board = new NoticeBoard(outlets, clock);
  }

  /** Call it once the volume is mounted. */
  start(): void {
    this.#isFollowing = true;
    this.update();
  }

  list(): Notice[] {
    this.update();
    return this.#board.list();
  }

  /** Call it whenever the status may have changed. */
  update(): void {
    clearTimeout(this.#timer);
    if (!this.#isFollowing) return;
    const status = this.source.keyring.status();
    this.#followContact(status);
    this.#followAccess(status);
    this.#followJourneys(status);
    if (status.unopenedSeals > 0) {
      this.#board.post('seals', wording.SEALS_REFUSED);
      this.#announce('seals');
    }
    this.#board.showPending();
    const isSettled = !status.offline && status.access === 'granted' && status.journeys.length === 0;
    if (!isSettled || this.#board.hasPending) this.#tickLater();
  }

  /** A program was refused for want of a key. Until one is, an outage is not worth an interruption. */
  requestFailed(): void {
    this.update();
    if (this.#wasOffline) this.#announce('contact', this.#subjectOf('offline'));
  }

  writeFailed(path: string, error: unknown, outcome: 'lost' | 'old-version-kept'): void {
    const cause = error instanceof Error ? error.message : String(error);
    const topic = `write ${path}`;
    this.#board.post(topic, { ...wording.lostWrite(outcome, error), path, cause, ...LOST_WRITE });
    this.#announce(topic);
  }

  /** The status is no longer followed, but the last write-back can still fail. */
  stop(): void {
    this.#isFollowing = false;
    clearTimeout(this.#timer);
  }

  settled(): Promise<void> {
    return this.#board.settled();
  }

  #followContact({ offline, writesOffline, unsentSeals, access }: KeyringStatus): void {
    const subject = this.#subjectOf('offline');
    if (offline) {
      this.#board.post('contact', wording.offline(writesOffline));
      // What was saved just now will not open again until the service is back.
      if (unsentSeals > 0) this.#announce('contact', subject);
    } else if (this.#wasOffline) {
      this.#board.post('contact', { ...wording.ONLINE, lastsMs: NEWS_LASTS_MS });
      if (this.outlets.shown.close(subject) && (access ?? 'granted') === 'granted') this.#announce('contact');
    } else if (this.#access === null && access !== null) this.outlets.shown.close(subject);
    this.#wasOffline = offline;
  }

  #followAccess({ access, offline }: KeyringStatus): void {
    if (access !== null && access !== this.#access) {
      const past = Object.keys(wording.REFUSALS).filter((kind) => kind !== access);
      const closed = past.filter((kind) => this.outlets.shown.close(this.#subjectOf(kind)));
      if (access !== 'granted') {
        this.#board.post('access', wording.REFUSALS[access]);
        this.#announce('access', this.#subjectOf(access));
      } else if (this.#access !== null) {
        this.#board.post('access', { ...wording.ACCESS_RESTORED, lastsMs: NEWS_LASTS_MS });
        if (closed.length > 0) this.#announce('access');
      }
      this.#access = access;
      this.#askedAt = this.clock();
    }
    // A mount that began out of contact has heard nothing yet, and does not know that it is offline.
    if (access === 'granted' || offline || this.clock() - this.#askedAt < ASK_AGAIN_MS) return;
    this.#askedAt = this.clock();
    this.source.keyring.checkAccess().catch(() => undefined);
  }

  #followJourneys({ journeys, writesOffline }: KeyringStatus): void {
    const now = this.clock();
    for (const { journeyId, endsAt, spareKeys } of journeys) {
      const leftMs = endsAt - Date.now();
      const known = this.#journeys.get(journeyId) ?? {
        warnAt: now + leftMs - Math.min(JOURNEY_WARNING_MS, leftMs / 4),
        endsAt: now + leftMs,
        hadSpares: spareKeys > 0,
      };
      this.#journeys.set(journeyId, known);
      if (now >= known.warnAt && leftMs > 0) {
        this.#board.post(journeyId, wording.journeyEnding(endsAt));
        this.#announce(journeyId);
      }
      if (spareKeys === 0 && known.hadSpares) {
        this.#board.post(`${journeyId} keys`, wording.journeyOutOfKeys(writesOffline));
        this.#announce(`${journeyId} keys`);
      } else this.#board.remove(`${journeyId} keys`);
    }
    for (const [journeyId, { endsAt }] of this.#journeys) {
      if (journeys.some((journey) => journey.journeyId === journeyId)) continue;
      this.#journeys.delete(journeyId);
      this.#board.remove(`${journeyId} keys`);
      this.#board.post(journeyId, { ...wording.JOURNEY_ENDED, lastsMs: NEWS_LASTS_MS });
      if (endsAt - now < ON_TIME_MS) this.#announce(journeyId);
    }
  }

  #announce(topic: string, subject?: string): void {
    this.#board.announce(topic, subject);
    // If there was no desktop, a later tick tries again.
    void this.#board.settled().then(() => this.#board.hasPending && this.#tickLater());
  }

  #tickLater(): void {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.update(), TICK_MS).unref();
  }

  #subjectOf(kind: string): string {
    const { deviceId, volumeId } = this.source;
    return `${kind === 'volume-closed' || kind === 'no-grant' ? volumeId : deviceId}-${kind}`;
  }
}
