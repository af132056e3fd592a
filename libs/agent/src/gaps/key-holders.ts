// Every process that holds keys listens on a socket, so that its user's other processes can have it erase them.
import { randomBytes } from 'node:crypto';
import { rmSync } from 'node:fs';
import { connect, createServer, type Server, type Socket } from 'node:net';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { hasCode } from '@keypad/volume';
import { prepareSocket, socketsNamed } from '../control.js';
import { markProcess } from './processes.js';
import { holderLabel, labelsIn, type GapScope } from './scope.js';

/** Erasing can wait for ever, as it does for a `cat` whose output nobody reads. */
const ERASE_LIMIT_MS = 5000;
const ANSWER_LIMIT_MS = ERASE_LIMIT_MS + 2000;
const SOCKET_PREFIX = 'keys-';

export interface HolderAnswer {
  pid: number;
  isErased: boolean;
  isCompanion: boolean;
}

export interface HolderOptions {
  deviceId: string;
  /** The volume that it has open. */
  volumeId?: string;
  isCompanion?: boolean;
  /** Resolves with whether every key that it held at the call is gone. */
  erase(): Promise<boolean>;
  /** Called when the keys are gone, if those who asked for that have given up waiting. */
  onErasedLate(): void;
}

/** One open volume or one running companion. Make it before the first key arrives, and dispose of it after the last is gone. */
export class KeyHolder implements Disposable {
  readonly #server: Server;
  readonly #unmark: () => void;
  /** By the time of the gap, so that a gap which stays open does not cost the keys again at each attempt to end it. */
  readonly #erasures = new Map<string, Promise<boolean>>();

  constructor(private readonly options: HolderOptions) {
    const label = holderLabel(options.deviceId, options.volumeId);
    this.#server = createServer((socket) => this.#answer(socket)).unref();
    // A full disk must not keep a file from opening. The mark still tells the others that they cannot be sure.
    this.#server.on('error', () => undefined);
    try {
      this.#server.listen(prepareSocket(`${SOCKET_PREFIX}${label}-${randomBytes(8).toString('hex')}`));
    } catch {
      // As above.
    }
    this.#unmark = markProcess(label);
  }

  /** Notes that it got no key before it heard of this gap. */
  beganAfter(through: string): void {
    this.#erasures.set(through, Promise.resolve(true));
  }

  /** Resolves with whether it holds no key from before that gap. */
  eraseThrough(through: string): Promise<boolean> {
    const erasure = this.#erasures.get(through) ?? this.#erase(through);
    this.#erasures.set(through, erasure);
    return erasure;
  }

  [Symbol.dispose](): void {
    this.#unmark();
    this.#server.close();
  }

  async #erase(through: string): Promise<boolean> {
    const erasing = this.options.erase().catch(() => false);
    const inTime = await Promise.race([erasing, sleep(ERASE_LIMIT_MS, undefined, { ref: false })]);
    void erasing.then((isErased) => {
      if (isErased) this.#erasures.set(through, erasing);
      else this.#erasures.delete(through);
      if (isErased && inTime === undefined) this.options.onErasedLate();
    });
    return inTime ?? false;
  }

  #answer(socket: Socket): void {
    socket.on('error', () => undefined).unref();
    socket.setEncoding('utf8').once('data', (through: string) => {
      void this.eraseThrough(through).then((isErased) => {
        const isCompanion = this.options.isCompanion ?? false;
        socket.end(JSON.stringify({ pid: process.pid, isErased, isCompanion } satisfies HolderAnswer));
      });
    });
  }
}

/** Gives nothing for a holder that has gone, and 'silent' for one that may still be there. */
async function ask(file: string, through: string): Promise<HolderAnswer | 'silent' | undefined> {
  const socket = connect(file).setTimeout(ANSWER_LIMIT_MS, () => socket.destroy(new Error('No answer')));
  socket.write(through);
  try {
    const answer = await text(socket);
    return answer === '' ? undefined : (JSON.parse(answer) as HolderAnswer);
  } catch (error) {
    if (hasCode(error, 'ECONNREFUSED')) rmSync(file, { force: true });
    return hasCode(error, 'ECONNREFUSED', 'ENOENT', 'ECONNRESET', 'EPIPE') ? undefined : 'silent';
  }
}

/** Has all of this user's holders in a scope erase their keys from before a gap. */
export async function askHolders(scope: GapScope, through: string): Promise<(HolderAnswer | 'silent')[]> {
  const isInScope = labelsIn(scope);
  const sockets = socketsNamed(
    (name) => name.startsWith(SOCKET_PREFIX) && isInScope(name.slice(SOCKET_PREFIX.length)),
  );
  const answers = await Promise.all(sockets.map((file) => ask(file, through)));
  return answers.filter((answer) => answer !== undefined);
}
