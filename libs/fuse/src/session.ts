import { closeSync, write } from 'node:fs';
import { availableParallelism, constants } from 'node:os';
import { promisify } from 'node:util';
import koffi from 'koffi';
import { Dispatcher, type Reply } from './dispatcher.js';
import { errnoOf } from './errors.js';
import type { ByteRange, FileSystem } from './file-system.js';
import { Interrupts } from './interrupts.js';
import { Invalidations } from './invalidations.js';
import { libc } from './libc.js';
import { hasMapped } from './processes.js';
import {
  invalidationMessage,
  MAX_REQUEST_BYTES,
  MAX_TRANSFER_BYTES,
  Opcode,
  OUT_HEADER_BYTES,
  parseRequest,
  type Request,
} from './wire.js';

const { EAGAIN, EINTR, EIO, ENOENT } = constants.errno;
const writeInPool = promisify(write);

/** How long one burst of requests may keep timers and the network waiting. */
const BURST_MS = 2;
/** A program that was just answered usually asks again sooner than this thread could sleep and wake. */
const SPIN_MS = availableParallelism() > 1 ? 0.05 : 0;
const SMALL_REPLY_BYTES = 256;

export interface SessionOptions {
  /** Gives zeroed memory for requests and replies, which hold plaintext. */
  allocate(bytes: number): Buffer;
  /** Told of failures that reach a program as EIO. */
  warn(error: unknown): void;
}

/** Serves one mount from the event loop. */
export class Session {
  /** Resolves when the kernel has ended the connection. */
  readonly disconnected: Promise<void>;
  readonly #dispatcher: Dispatcher;
  readonly #in: Buffer;
  readonly #out: Buffer;
  readonly #poll: { stop(): void; close(): void };
  readonly #parked = new Map<bigint, { request: Request; answered: Promise<void> }>();
  readonly #interrupts = new Interrupts((request) => this.#mayBeFault(request));
  readonly #invalidations = new Invalidations(
    (inode, range) => this.#invalidateRange(inode, range),
    (inode) => this.#dispatcher.waitingReads(inode),
  );
  #willResume = false;
  #onDisconnect: () => void = () => undefined;
  #closed = false;

  constructor(
    private readonly descriptor: number,
    private readonly fileSystem: FileSystem,
    private readonly options: SessionOptions,
  ) {
    this.#dispatcher = new Dispatcher(fileSystem);
    this.#in = options.allocate(MAX_REQUEST_BYTES);
    this.#out = options.allocate(MAX_TRANSFER_BYTES + OUT_HEADER_BYTES);
    this.disconnected = new Promise((resolve) => (this.#onDisconnect = resolve));
    this.#poll = koffi.node.poll(descriptor, { readable: true }, () => {
      this.#drain();
    });
  }

  /**
   * Has the kernel write back and drop an inode's pages, mapped ones too. The call blocks until this
   * session has answered the write-back, so it is made from another thread.
   */
  invalidate(inode: number, sparesWaitingReads = false): Promise<void> {
    return sparesWaitingReads
      ? this.#invalidations.dropAroundWaitingReads(inode)
      : this.#invalidations.dropAll(inode);
  }

  async #invalidateRange(inode: number, range: ByteRange): Promise<void> {
    if (this.#closed) throw new Error('The session is closed');
    try {
      await writeInPool(this.descriptor, invalidationMessage(inode, true, range));
    } catch (error) {
      // The kernel no longer has the inode, and so has none of its pages.
      if (errnoOf(error) !== ENOENT) throw error;
    }
  }

  /** For a change that the kernel did not ask for. It touches no pages, so it cannot block. */
  forgetAttributes(inode: number): void {
    const message = invalidationMessage(inode, false);
    if (!this.#closed) libc().write(this.descriptor, message, message.length);
  }

  /** Ends the connection, and resolves when no request is being worked on. No invalidation may be under way. */
  async close(): Promise<void> {
    if (!this.#closed) {
      this.#closed = true;
      this.#poll.close();
      closeSync(this.descriptor);
    }
    await Promise.all([...this.#parked.values()].map(({ answered }) => answered));
  }

  #drain(): void {
    const { read, errno } = libc();
    const until = performance.now() + BURST_MS;
    let servedAt = performance.now();
    for (let now = servedAt; !this.#closed; now = performance.now()) {
      if (now > until) return this.#resumeSoon();
      const length = read(this.descriptor, this.#in, this.#in.length);
      if (length >= 0) {
        const isParked = this.#serve(parseRequest(this.#in.subarray(0, length)));
        this.#in.fill(0, 0, length);
        if (isParked) return this.#resumeSoon();
        servedAt = performance.now();
      } else if (![EAGAIN, EINTR, ENOENT].includes(errno())) {
        this.#poll.stop();
        return this.#onDisconnect();
      } else if (now - servedAt > SPIN_MS || this.#parked.size > 0) return;
    }
  }

  /** Lets promises, timers and the network have their turn. */
  #resumeSoon(): void {
    if (this.#willResume) return;
    this.#willResume = true;
    setImmediate(() => {
      this.#willResume = false;
      this.#drain();
    });
  }

  /** Returns whether the request was parked. */
  #serve(request: Request): boolean {
    const { unique, opcode } = request;
    if (opcode === Opcode.Interrupt) {
      // The kernel interrupts only what it has sent, so a request that is not parked has been answered.
      const parked = this.#parked.get(request.body.readBigUInt64LE(0));
      if (parked) this.#interrupts.interrupt(parked.request);
      return false;
    }
    request.interruptible = (wait) => this.#interrupts.watch(request, wait);
    const reply: Reply = (fill, capacity = SMALL_REPLY_BYTES) => {
      const out = this.#out.subarray(OUT_HEADER_BYTES, OUT_HEADER_BYTES + capacity);
      try {
        this.#send(unique, 0, fill?.(out) ?? 0);
      } finally {
        out.fill(0);
      }
    };
    const fail = (error: unknown) => {
      const errno = errnoOf(error) ?? EIO;
      if (errno === EIO) this.options.warn(error);
      if (opcode !== Opcode.Forget && opcode !== Opcode.BatchForget) this.#send(unique, errno, 0);
    };
    try {
      const outcome = this.#dispatcher.dispatch(request, reply);
      if (!outcome) return false;
      const answered = outcome.catch(fail).finally(() => {
        this.#parked.delete(unique);
        this.#resumeSoon();
      });
      this.#parked.set(unique, { request, answered });
      return true;
    } catch (error) {
      fail(error);
      return false;
    }
  }

  async #mayBeFault({ opcode, inode, pid }: Request): Promise<boolean> {
    if (opcode !== Opcode.Read) return false;
    try {
      return await hasMapped(pid, this.fileSystem.getAttributes(inode).serial);
    } catch {
      return false;
    }
  }

  #send(unique: bigint, errno: number, length: number): void {
    if (this.#closed) return;
    this.#out.writeUInt32LE(OUT_HEADER_BYTES + length, 0);
    this.#out.writeInt32LE(-errno, 4);
    this.#out.writeBigUInt64LE(unique, 8);
    if (libc().write(this.descriptor, this.#out, OUT_HEADER_BYTES + length) >= 0) return;
    // ENOENT means that the kernel stopped waiting for this reply.
    const cause = libc().errno();
    if (cause !== ENOENT) this.options.warn(new Error(`The kernel refused a reply with errno ${cause}`));
  }
}
