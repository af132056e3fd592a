import type { Secret } from '@keypad/crypto';
import type { Node } from './node.js';

export interface NameChange {
  op: 'link' | 'unlink' | 'attribute';
  type: 'file' | 'directory';
  id: string;
  parent: string;
  /** Base64. */
  name: string;
  process?: string;
}

/** A batch of name changes, which the volume keeps for as long as a header depends on it. Its nonce is its ID. */
export interface NameBatch {
  nonce: string;
  parents: string[];
  records: NameChange[];
  lock?: string;
  /** In place of a lock, if its process died while it was open. */
  draft?: { box: string; tag: string };
}

export interface KeyDemand {
  process?: string;
  directory?: { id: string; auditIds(limit: number, fromStart?: boolean): string[] };
  /** It is for reading or writing a file that is open already. */
  isForIo?: boolean;
  locks?: readonly string[];
  isMapped?: () => Promise<boolean>;
}

export interface NewKeyDemand {
  /** The IDs of the directory that the file goes in, and of those above it. */
  directoryIds?: () => string[];
  /** A document is lost unless this file is written. */
  mustSucceed?: boolean;
}

/** Where a volume gets remote keys and registers names. Its errors pass through the volume unchanged. */
export interface KeySource {
  /** The key, if it may be used now. The volume never keeps it past an `await`. */
  held(auditId: string): Secret | undefined;
  /** Also gives a key that may only write cached pages back. */
  heldForWriteBack(auditId: string): Secret | undefined;
  fetch(auditId: string, demand: KeyDemand): Promise<void>;
  /** Gives the audit ID of a new remote key. */
  create(demand?: NewKeyDemand): Promise<string>;
  /** Runs `work`, which needs the service. Resolves with false if a writer should go on under a new key instead. */
  inTimeToWrite?(work: () => Promise<void>, mustSucceed: boolean): Promise<boolean>;
  /**
   * Rejects while a file below these directories could not be written anew. With `asks`, the service is asked if need be. With
   * `needsKey`, the successor does not exist yet.
   */
  checkReplaceable?(
    directoryIds: () => string[],
    asks: boolean,
    needsKey: boolean,
  ): Promise<void> | undefined;
  /** Whether any of these directories was taken offline. */
  isOnJourney?(directoryIds: () => string[]): boolean;

  /** If not, every change waits for its acknowledgement. */
  readonly mayLockNames: boolean;
  /** Returns the batch's ID. In time the batch comes back to `NameLocks.store`, to `NameLocks.unlock`, or to both. */
  addNames(changes: NameChange[], locksFiles: boolean): string;
  lockKey(batchId: string, forWriteBack: boolean, auditId?: string): Secret | undefined;
  /** For a file that stays usable after the key of its batch has gone: what `NameLocks.maskOf` gave. */
  lockMask?(batchId: string, auditId: string): Secret | undefined;
  /** The batches that are neither stored nor acknowledged, as drafts. The open one is last. */
  draftBatches?(isWanted: (nonce: string) => boolean): NameBatch[];
  /** Resolves when every batch so far is stored or acknowledged. It does not wait for a slow network. */
  settleNames(): Promise<void>;
  acknowledgeNames(): Promise<void>;
  adoptBatches(batches: NameBatch[]): void;
}

/** The keys that a loss of the volume may have exposed. Nothing more is written under them. */
export interface ExposedKeys {
  has(auditId: string): boolean;
  /** What to wait for before `has` can be believed about this key, if anything. */
  update(auditId: string): Promise<void> | undefined;
}

/** The program behind a request. */
export interface Requester {
  /** Gives its name. It is called only when there is something to log. */
  (): string | undefined;
  /** Whether it has the file mapped. It is asked only when a key cannot be had. */
  hasMapped?: (node: Node) => Promise<boolean>;
  /** Settles as `wait` does, or fails with EINTR as soon as the program no longer wants the answer. */
  interruptible?: <Result>(wait: Promise<Result>) => Promise<Result>;
}

/** For a wait that comes before anything has changed, and so can be given up. */
export const waitFor = <Result>(requester: Requester, wait: Promise<Result>): Promise<Result> =>
  requester.interruptible?.(wait) ?? wait;
