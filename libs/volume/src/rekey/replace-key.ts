import { FileError } from '../errors.js';
import type { Placement } from '../format/header.js';
import type { Requester } from '../key-source.js';
import type { Node } from '../node.js';
import type { Volume } from '../volume.js';
import { KeyReplacement } from './key-replacement.js';

/** Encrypts a file anew under a new audit ID, remote key and data key. `names` are all that it has. */
export function replaceKey(
  volume: Volume,
  node: Node,
  names: Placement[],
  requester: Requester,
  onBytes: (bytes: number) => void,
): Promise<void> {
  volume.nodes.sharing.checkUnclaimed(node);
  return volume.nodes.safety.alone(node, async () => {
    if (!(await new KeyReplacement(volume, node, names, requester).run({ onBytes })))
      throw new FileError('EBUSY', 'The file was renamed while it was being re-keyed');
  });
}
