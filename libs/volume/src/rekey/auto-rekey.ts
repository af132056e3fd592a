import { FileError } from '../errors.js';
import { keyOf } from '../file-access.js';
import { waitFor, type ExposedKeys, type Requester } from '../key-source.js';
import type { Node } from '../node.js';
import type { Volume } from '../volume.js';
import { findNames } from './find-names.js';
import { KeyReplacement } from './key-replacement.js';

export interface RekeyOptions {
  isWriteBack?: boolean;
  /** For a truncation, the size that is left. */
  keptBytes?: number;
}

const ATTEMPTS = 5;

/** Sees that nothing is written under a key that a thief may hold, by giving such a file a new key first. That also makes one of a file with layers. */
export class AutoRekey {
  /** The copies that re-keys are making. */
  readonly copies = new WeakSet<Node>();
  /** Told of each file as it takes its new key. */
  onRekeyed: (node: Node) => void = () => undefined;

  constructor(
    private readonly volume: Volume,
    private readonly exposed: ExposedKeys | undefined,
  ) {}

  isExposed(auditId: string): boolean {
    return this.exposed?.has(auditId) ?? false;
  }

  /** What to wait for before `needsNewKey` can be believed, if anything. Nobody need wait for it. */
  update(node: Node): Promise<void> | undefined {
    const update = this.exposed?.update(keyOf(this.volume.files.writeTarget(node) ?? node).auditId);
    update?.catch(() => undefined);
    return update;
  }

  needsNewKey(node: Node): boolean {
    const target = this.volume.files.writeTarget(node);
    return !target || this.isExposed(keyOf(target).auditId);
  }

  /** Undefined if the file may be written as it is. Otherwise it resolves once the file has a key that is not exposed. */
  beforeWrite(node: Node, requester: Requester, options?: RekeyOptions): Promise<void> | undefined {
    // A successor gets its new key as it is written.
    if (node.successor) return undefined;
    // A write-back has no program to take its failure, so it does not depend on the network.
    const update = options?.isWriteBack ? undefined : this.update(node);
    if (update) return waitFor(requester, update).then(() => this.beforeWrite(node, requester, options));
    return this.needsNewKey(node) ? this.rekey(node, requester, options?.keptBytes) : undefined;
  }

  rekey(node: Node, requester: Requester, keptBytes?: number): Promise<void> {
    return this.volume.nodes.safety.alone(node, () => this.#rekey(node, requester, keptBytes));
  }

  async #rekey(node: Node, requester: Requester, keptBytes: number | undefined): Promise<void> {
    // Another writer may have come first.
    for (let attempts = 0; !node.successor && this.needsNewKey(node); attempts++) {
      if (attempts === ATTEMPTS)
        throw new FileError('EBUSY', 'The file needs a new key, and its names keep changing');
      const names = await findNames(this.volume, node);
      await new KeyReplacement(this.volume, node, names, requester).run({
        keptBytes,
        onReplaced: () => this.onRekeyed(node),
      });
    }
  }
}
