import { ErrnoError, hasMapped, type Caller } from '@keypad/fuse';
import { ServiceError } from '@keypad/protocol';
import type { Node, Requester } from '@keypad/volume';
import { processName } from '../system/machine.js';
import { serialOf } from './inode-table.js';

/** A process that makes thousands of files is looked up only now and then. Its name is just a hint. */
const NAME_FRESH_MS = 20;
let lastCaller = { pid: 0, at: 0, name: undefined as string | undefined };

function nameOf(pid: number): string | undefined {
  const at = performance.now();
  if (pid !== lastCaller.pid || at - lastCaller.at > NAME_FRESH_MS)
    lastCaller = { pid, at, name: processName(pid) };
  return lastCaller.name;
}

export function requesterOf({ pid, interruptible }: Caller): Requester {
  const requester = () => nameOf(pid);
  requester.interruptible = interruptible;
  requester.hasMapped = (node: Node) => hasMapped(pid, serialOf(node));
  return requester;
}

/** Only what was parked for the service can fail for want of a key. */
export function withKeyErrors<Outcome>(outcome: Outcome, onFailure: () => void): Outcome {
  if (!(outcome instanceof Promise)) return outcome;
  return outcome.catch((error: unknown) => {
    if (!(error instanceof ServiceError)) throw error;
    onFailure();
    throw new ErrnoError(
      ['revoked', 'suspended', 'volume-closed'].includes(error.code) ? 'EKEYREVOKED' : 'ENOKEY',
    );
  }) as Outcome;
}
