import { connect, type Socket } from 'node:net';
import type { Recipient } from '@keypad/crypto';
import { untilAborted } from '@keypad/keyring';
import { ServiceError } from '@keypad/protocol';
import { parseAddress } from '../companion/address.js';
import { Answer, CALLS, type CallBody, type CallName, type CallReply } from '../companion/calls.js';
import type { SecureLink } from '../companion/secure-link.js';
import type { Paired } from './pairing-file.js';

interface Connection {
  socket: Socket;
  link: Promise<SecureLink>;
  waiting: Map<number, (answer: ReturnType<typeof Answer.parse> | Error) => void>;
}

/** One connection to a companion, made when it is needed and made again after it fails. It takes over `linkKey`. */
export class CompanionClient implements Disposable {
  /** That of the last challenge on a connection that was up already. */
  roundTripMs: number | undefined;
  #connection: Connection | undefined;
  #lastId = 0;

  constructor(
    private readonly paired: Paired,
    private readonly linkKey: Recipient,
  ) {}

  get isConnected(): boolean {
    return this.#connection !== undefined;
  }

  /** Every failure is a `ServiceError`. */
  async call<Name extends CallName>(
    call: Name,
    body: CallBody<Name>,
    signal: AbortSignal,
  ): Promise<CallReply<Name>> {
    const connection = (this.#connection ??= this.#connect());
    const id = ++this.#lastId;
    const answered = new Promise<ReturnType<typeof Answer.parse> | Error>((resolve) =>
      connection.waiting.set(id, resolve),
    );
    connection.socket.ref();
    try {
      const link = await untilAborted(connection.link, signal);
      const sentAt = performance.now();
      link.send({ id, call, body });
      const answer = await untilAborted(answered, signal);
      if (answer instanceof Error) throw answer;
      if (call === 'challenge') this.roundTripMs = performance.now() - sentAt;
      if (answer.failure) throw new Refused(answer.failure);
      return CALLS[call].reply.parse(answer.reply) as CallReply<Name>;
    } catch (error) {
      if (error instanceof Refused) throw error;
      this.roundTripMs = undefined;
      const cause = signal.aborted ? 'it did not answer in time' : (error as Error).message;
      throw new ServiceError(
        'unreachable',
        `Cannot reach the companion at ${this.paired.address}: ${cause}`,
        'Check that it is near, running and unlocked.',
      );
    } finally {
      connection.waiting.delete(id);
      if (connection.waiting.size === 0) connection.socket.unref();
    }
  }

  /** After a loss of packets, TCP may wait long to try again. A new connection does not. */
  reset(): void {
    this.#connection?.socket.destroy(new Error('it did not answer in time'));
    this.#connection = undefined;
  }

  [Symbol.dispose](): void {
    this.reset();
    this.linkKey[Symbol.dispose]();
  }

  #connect(): Connection {
    const socket = connect(parseAddress(this.paired.address)).on('error', () => undefined);
    // Noise is loaded only on a device that has a companion.
    const link = import('../companion/secure-link.js').then(({ SecureLink }) =>
      SecureLink.connect(socket, this.linkKey, this.paired.linkKey),
    );
    const connection: Connection = { socket, link, waiting: new Map() };
    const read = async () => {
      for await (const message of (await link).messages()) {
        const answer = Answer.parse(message);
        connection.waiting.get(answer.id)?.(answer);
      }
      throw new Error('it hung up');
    };
    read().catch((error: unknown) => {
      socket.destroy();
      if (this.#connection === connection) this.#connection = undefined;
      for (const fail of connection.waiting.values()) fail(error as Error);
    });
    return connection;
  }
}

/** The companion was reached, and said no. */
class Refused extends ServiceError {
  constructor({ code, message, hint }: { code: string; message: string; hint?: string }) {
    super(code as ServiceError['code'], message, hint);
  }
}
