import type { Clock } from '@keypad/keyring';
import type { Notice } from './notice.js';
import type { ShownNotices } from './shown-notices.js';
import type { Wording } from './wording.js';

/** At login, a mount can be there before the desktop is. */
const RETRY_MS = 10_000;
/** While a link flaps, or an administrator changes their mind, the desktop hears of it this often at most. */
const CONDITION_QUIET_MS = 15 * 60_000;
/** One cause often strikes many files and mounts. Events of a kind that follow within this time are not shown again. */
const EVENT_QUIET_MS = 60_000;
const MAX_NOTICES = 50;

export interface Outlets {
  log(line: string): void;
  /** Resolves with false if there is no desktop. */
  show(notice: Notice): Promise<boolean>;
  shown: ShownNotices;
}

export interface Posting extends Wording {
  path?: string;
  /** For the log alone. */
  cause?: string;
  /** How long the status lists it. Without this, it stays until it is removed or replaced. */
  lastsMs?: number;
  /** After a pause of this length, the same notice is news again. */
  repeatsAfterMs?: number;
}

interface Entry {
  notice: Notice;
  expiresAt: number;
  postedAt: number;
  /** Set while it waits for the desktop. */
  pending?: { subject: string | undefined; dueAt: number };
  wasAnnounced: boolean;
}

/** A mount's current notices, one for each topic. All go to the log and the status, and those announced to the desktop. */
export class NoticeBoard {
  readonly #entries = new Map<string, Entry>();
  /** One at a time, so that "back online" cannot overtake "offline". */
  #showing: Promise<void> = Promise.resolve();

  constructor(
    private readonly outlets: Outlets,
    private readonly clock: Clock,
  ) {}

  list(): Notice[] {
    for (const [topic, { expiresAt }] of this.#entries) if (expiresAt <= this.clock()) this.remove(topic);
    return [...this.#entries.values()].map(({ notice }) => notice);
  }

  get hasPending(): boolean {
    return [...this.#entries.values()].some(({ pending }) => pending);
  }

  /** Says nothing if the topic has a notice of this kind already. */
  post(topic: string, { cause, lastsMs = Infinity, repeatsAfterMs = lastsMs, ...wording }: Posting): void {
    const old = this.#entries.get(topic);
    const now = this.clock();
    if (old?.notice.kind === wording.kind && now - old.postedAt < repeatsAfterMs) {
      old.postedAt = now;
      return;
    }
    const notice = { ...wording, at: new Date().toISOString() };
    this.remove(topic);
    this.#entries.set(topic, { notice, postedAt: now, expiresAt: now + lastsMs, wasAnnounced: false });
    if (this.#entries.size > MAX_NOTICES)
      this.remove([...this.#entries].find(([, entry]) => entry.notice.path !== undefined)?.[0] ?? topic);
    const detail = [notice.path, cause].filter(Boolean).join(': ');
    this.outlets.log(`${notice.message}. ${notice.hint}${detail && ` (${detail})`}`);
  }

  remove(topic: string): void {
    this.#entries.delete(topic);
  }

  /**
   * Has the desktop show the topic's notice, once. With a subject it is a condition that other mounts may see too, and
   * that lasts until the subject is closed. Without one it is an event.
   */
  announce(topic: string, subject?: string): void {
    const entry = this.#entries.get(topic);
    if (!entry || entry.wasAnnounced) return;
    entry.wasAnnounced = true;
    entry.pending = { subject, dueAt: -Infinity };
    this.showPending();
  }

  showPending(): void {
    const now = this.clock();
    for (const entry of this.#entries.values()) {
      const { pending } = entry;
      if (!pending || pending.dueAt > now) continue;
      entry.pending = undefined;
      const again = () => (entry.pending = { ...pending, dueAt: this.clock() + RETRY_MS });
      if (entry.expiresAt > now) this.#show(entry.notice, pending.subject, again);
    }
  }

  /** Resolves when the desktop has had its chance to show all that was announced. */
  settled(): Promise<void> {
    return this.#showing;
  }

  #show(notice: Notice, condition: string | undefined, again: () => void): void {
    const { shown } = this.outlets;
    const subject = condition ?? notice.kind;
    const claim = shown.claim(subject, condition ? CONDITION_QUIET_MS : EVENT_QUIET_MS);
    if (claim === 'too-soon' && condition) again();
    if (claim !== 'claimed') return;
    this.#showing = this.#showing.then(async () => {
      if (!(await this.outlets.show(notice))) {
        shown.withdraw(subject);
        again();
      } else if (!condition) shown.close(subject);
    });
  }
}
