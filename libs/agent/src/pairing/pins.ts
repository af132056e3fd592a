import { AuthenticationError, deriveKey, frame, open, seal, type Secret } from '@keypad/crypto';
import { auditIdsOf, type Node, type Volume } from '@keypad/volume';
import { z } from 'zod';
import { VolumePath } from '../direct/volume-path.js';
import type { Home } from '../home.js';

const CONTEXT = frame('pins');

/** The paths that this device keeps at its companion. They are names, so they rest under the volume key. */
export class Pins implements Disposable {
  readonly #key: Secret;
  readonly #file: string;

  constructor(
    private readonly home: Home,
    volumeId: string,
    volumeKey: Secret,
  ) {
    this.#key = deriveKey(volumeKey, 'pins');
    this.#file = `pins/${volumeId}`;
  }

  get paths(): string[] {
    const sealed = this.home.read(this.#file);
    try {
      return sealed ? z.array(z.string()).parse(JSON.parse(open(this.#key, sealed, CONTEXT).toString())) : [];
    } catch (error) {
      if (error instanceof AuthenticationError) return [];
      throw error;
    }
  }

  set paths(paths: string[]) {
    this.home.write(
      this.#file,
      seal(this.#key, Buffer.from(JSON.stringify([...new Set(paths)].sort())), CONTEXT),
    );
  }

  /** Of every file at or below a pinned path. It lets other work run between directories. */
  async auditIds(volume: Volume): Promise<string[]> {
    const auditIds = new Set<string>();
    const nodes = this.paths.flatMap((path): Node | [] => VolumePath.parse(path).tryFind(volume) ?? []);
    for (let node; (node = nodes.pop());) {
      for (const auditId of auditIdsOf(node.header)) auditIds.add(auditId);
      if (!node.isDirectory) continue;
      for (const entry of volume.directories.list(node)) nodes.push(entry.node);
      await new Promise(setImmediate);
    }
    return [...auditIds];
  }

  [Symbol.dispose](): void {
    this.#key.wipe();
  }
}
