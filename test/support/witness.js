import { NoteKey, verifyConsistency } from '@keypad/crypto';

/** The `add-checkpoint` call of c2sp.org/tlog-witness. It knows nothing of Keypad's extension lines, and takes on any new origin. */
export class Witness {
  #latest = new Map();

  constructor(key) {
    this.key = NoteKey.parse(key);
  }

  /** Gives the HTTP status. `prove` is asked for the consistency proof between two sizes. */
  async add(note, prove) {
    const [origin, size, root] = this.key.open(note).split('\n');
    const [last, next] = [
      this.#latest.get(origin),
      { size: Number(size), root: Buffer.from(root, 'base64') },
    ];
    if (last?.size > next.size) return 400;
    if (last?.size === next.size && !last.root.equals(next.root)) return 409;
    if (last?.size > 0 && !verifyConsistency(last, next, await prove(last.size, next.size))) return 422;
    this.#latest.set(origin, next);
    return 200;
  }
}
