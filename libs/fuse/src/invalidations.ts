import type { ByteRange } from './file-system.js';

/** Each blocks a thread of Node's pool, which syncs and name look-ups need too. */
const MAX_AT_ONCE = 2;
const STUCK_CHECK_MS = 100;
const WHOLE_FILE: ByteRange = [0, Infinity];

const overlap = ([start, end]: ByteRange, [from, to]: ByteRange) => start < to && from < end;

/** The parts of a range that none of the others covers. */
export function rangesBetween([start, end]: ByteRange, others: ByteRange[]): ByteRange[] {
  const parts: ByteRange[] = [];
  for (const [from, to] of [...others].sort(([a], [b]) => a - b).concat([[end, end]])) {
    if (start < Math.min(from, end)) parts.push([start, Math.min(from, end)]);
    start = Math.max(start, to);
  }
  return parts;
}

/**
 * Has the kernel drop pages. A read that waits keeps its pages locked, and the kernel's drop blocks at the first of them
 * until the read is answered. Those pages hold nothing yet, so a drop may go round them.
 */
export class Invalidations {
  readonly #queue: (() => void)[] = [];
  #running = 0;
  #hasLeftOneBehind = false;

  constructor(
    private readonly send: (inode: number, range: ByteRange) => Promise<void>,
    private readonly waitingReads: (inode: number) => ByteRange[],
  ) {}

  async dropAll(inode: number): Promise<void> {
    await this.#takeThread();
    await this.#send(inode, WHOLE_FILE);
  }

  async dropAroundWaitingReads(inode: number, range = WHOLE_FILE): Promise<void> {
    for (const part of rangesBetween(range, this.waitingReads(inode))) {
      await this.#takeThread();
      if (await this.#getsStuck(inode, part)) await this.dropAroundWaitingReads(inode, part);
    }
  }

  /**
   * A read can begin to wait just ahead of a drop. Nothing calls that drop back, so it is left behind to end with the
   * read. Only one ever is, so that other files always have a thread.
   */
  async #getsStuck(inode: number, range: ByteRange): Promise<boolean> {
    const sent = this.#send(inode, range);
    let timer: NodeJS.Timeout | undefined;
    return new Promise<boolean>((resolve, reject) => {
      sent.then(() => resolve(false), reject);
      timer = setInterval(() => {
        if (this.#hasLeftOneBehind || !this.waitingReads(inode).some((read) => overlap(read, range))) return;
        this.#hasLeftOneBehind = true;
        const ended = () => (this.#hasLeftOneBehind = false);
        sent.then(ended, ended);
        resolve(true);
      }, STUCK_CHECK_MS);
    }).finally(() => clearInterval(timer));
  }

  async #takeThread(): Promise<void> {
    if (this.#running < MAX_AT_ONCE) this.#running++;
    else await new Promise<void>((resolve) => this.#queue.push(resolve));
  }

  /** Gives the thread back. */
  async #send(inode: number, range: ByteRange): Promise<void> {
    try {
      await this.send(inode, range);
    } finally {
      const next = this.#queue.shift();
      if (next) next();
      else this.#running--;
    }
  }
}
