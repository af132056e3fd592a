import { createServer, type Server, type Socket } from 'node:net';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { randomId } from '@keypad/crypto';
import { WriteWatch, type Volume, type Writes } from '@keypad/volume';
import { prepareSocket, shortHash } from '../control.js';
import type { Turns } from '../sharing/turns.js';
import { canonical } from '../system/paths.js';

/** Whatever a backup asks for, programs never wait longer than this. */
const MAX_HOLD_MS = 30_000;
/** A change, or the storing of many batches, may take long. Meanwhile the disk is as a crash could leave it. */
const WAIT_FOR_CHANGES_MS = 2000;

/** Each is a line, and is answered by one line of JSON. */
export type HoldRequest = 'writes' | `hold ${number}` | 'release';
export interface HoldReply {
  /** Left out unless this process is the only writer, on a disk whose inode numbers can be trusted. */
  writes?: Writes;
}

export const holdSocketPrefix = (folder: string): string => `backup-${shortHash(canonical(folder))}-`;

/** Lets `keypad backup` hold this process's changes to a volume for a moment. A backup that dies closes its socket, which ends the hold. */
export class HoldServer implements Disposable {
  readonly #server: Server;
  readonly #sockets = new Set<Socket>();

  constructor(
    private readonly volume: Volume,
    private readonly turns: Turns,
    private readonly settleNames: () => Promise<void>,
  ) {
    const { layout, warn } = volume.nodes;
    this.#server = createServer((socket) => void this.#serve(socket).catch(() => socket.destroy()));
    this.#server.on('error', warn).unref();
    try {
      this.#server.listen(prepareSocket(holdSocketPrefix(layout.folder) + randomId(4)));
    } catch (error) {
      // A backup then has to wait for a quiet moment, which is no reason to refuse the volume.
      warn(error);
    }
  }

  [Symbol.dispose](): void {
    this.#server.close();
    for (const socket of this.#sockets) socket.destroy();
  }

  async #serve(socket: Socket): Promise<void> {
    using watch = new WriteWatch();
    let release: () => void = () => undefined;
    const lines = createInterface(socket);
    this.#sockets.add(socket.unref());
    socket.on('error', () => undefined);
    socket.once('close', () => {
      this.#sockets.delete(socket);
      release();
      lines.close();
    });
    for await (const line of lines) {
      if (socket.destroyed) return;
      const [request, limit] = line.split(' ');
      const reply: HoldReply = {};
      if (request === 'writes') {
        const { sharing, nodes } = this.volume;
        const writes = watch.take();
        if (sharing.isAlone && nodes.disk.removesOpenFiles) reply.writes = writes;
      } else release();
      if (request === 'hold') {
        release = this.turns.pause(Math.min(MAX_HOLD_MS, Number(limit) || 0));
        await this.#flush();
      }
      socket.write(`${JSON.stringify(reply)}\n`);
    }
  }

  /** Puts on the disk the headers that wait for their batch or for a timer. */
  async #flush(): Promise<void> {
    const { nodes } = this.volume;
    const deadline = performance.now() + WAIT_FOR_CHANGES_MS;
    while (!this.turns.isIdle && performance.now() < deadline) await sleep(2);
    await Promise.race([
      this.settleNames().catch(nodes.warn),
      sleep(WAIT_FOR_CHANGES_MS, undefined, { ref: false }),
    ]);
    nodes.saveAll();
  }
}
