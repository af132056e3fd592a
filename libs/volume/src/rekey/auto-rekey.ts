import { FileError } from '../errors.js';
import { keyOf, type RekeyOptions, type WriteGuard } from '../file-access.js';
import { waitFor, type ExposedKeys, type Requester } from '../key-source.js';
import type { Node } from '../node.js';
import type { Volume } from '../volume.js';
import { findNames } from './find-names.js';
import { KeyReplacement } from './key-replacement.js';

const ATTEMPTS = 5;

/** Sees that nothing is written under a key that a thief may hold, by giving such a file a new key first. */
export class AutoRekey implements WriteGuard {
  /** Told of each file as it takes its new key. */
  onRekeyed: (node: Node) => void = () => undefined;

  constructor(
    private readonly volume: Volume,
    private readonly exposed: ExposedKeys | undefined,
  ) {}

  isExposed(auditId: string): boolean {
    return this.exposed?.has(auditId) ?? false;
  }

  beforeWrite(node: Node, requester: Requester, options?: RekeyOptions): Promise<void> | undefined {
    const { auditId } = keyOf(node);
    // A write-back has no program to take its failure, so it does not depend on the network.
    const update = options?.isWriteBack ? undefined : this.exposed?.update(auditId);
    if (update) return waitFor(requester, update).then(() => this.beforeWrite(node, requester, options));
    if (!this.isExposed(auditId)) return undefined;
    return this.volume.nodes.safety.alone(node, () => this.#rekey(node, requester, options?.keptBytes));
  }

  async #rekey(node: Node, requester: Requester, keptBytes: number | undefined): Promise<void> {
    // Another writer may have come first.
    for (let attempts = 0; this.isExposed(keyOf(node).auditId); attempts++) {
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
