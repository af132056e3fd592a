import { rmSync } from 'node:fs';
import { connect, type Socket } from 'node:net';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { hasCode, type Writers, type Writes } from '@keypad/volume';
import { socketsNamed } from '../control.js';
import { holdSocketPrefix, type HoldReply, type HoldRequest } from './hold-server.js';

/** A process that is stopped writes nothing either, so the backup goes on without it. */
const ANSWER_LIMIT_MS = 10_000;

class Connection {
  hasAnsweredForWrites = false;
  readonly #socket: Socket;
  readonly #lines: AsyncIterator<string, undefined>;

  constructor(file: string) {
    this.#socket = connect(file);
    const lines = createInterface(this.#socket);
    this.#lines = lines[Symbol.asyncIterator]();
    this.#socket.once('close', () => lines.close());
    this.#socket.on('error', (error) => {
      if (hasCode(error, 'ECONNREFUSED')) rmSync(file, { force: true });
    });
  }

  get isOpen(): boolean {
    return !this.#socket.destroyed;
  }

  /** Undefined if the process has gone or is silent. */
  async ask(request: HoldRequest): Promise<HoldReply | undefined> {
    this.#socket.write(`${request}\n`);
    const silence = sleep(ANSWER_LIMIT_MS, undefined, { ref: false });
    const line = await Promise.race([this.#lines.next().catch(() => undefined), silence]);
    if (line?.value !== undefined) return JSON.parse(line.value) as HoldReply;
    this.close();
    return undefined;
  }

  close(): void {
    this.#socket.destroy();
  }
}

/** This user's mounts and commands that have a volume open for writing. One may begin or end while the backup runs. */
export class LocalWriters implements Writers, Disposable {
  readonly #prefix: string;
  readonly #connections = new Map<string, Connection>();

  constructor(folder: string) {
    this.#prefix = holdSocketPrefix(folder);
  }

  async takeWrites(): Promise<Writes | undefined> {
    const open = this.#open();
    const replies = await Promise.all(open.map((connection) => connection.ask('writes')));
    const answering = open.filter((_, index) => replies[index]);
    // A writer watches its writes only from the time when it was connected.
    const isComplete = answering.length === 1 && answering[0]?.hasAnsweredForWrites;
    for (const connection of answering) connection.hasAnsweredForWrites = true;
    return isComplete ? replies.find(Boolean)?.writes : undefined;
  }

  async hold(limitMs: number): Promise<void> {
    await Promise.all(this.#open().map((connection) => connection.ask(`hold ${Math.ceil(limitMs)}`)));
  }

  async release(): Promise<void> {
    await Promise.all(this.#open().map((connection) => connection.ask('release')));
  }

  [Symbol.dispose](): void {
    for (const connection of this.#connections.values()) connection.close();
  }

  #open(): Connection[] {
    for (const file of socketsNamed((name) => name.startsWith(this.#prefix)))
      if (!this.#connections.has(file)) this.#connections.set(file, new Connection(file));
    return [...this.#connections.values()].filter(({ isOpen }) => isOpen);
  }
}
