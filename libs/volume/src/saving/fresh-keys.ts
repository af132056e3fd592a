import type { Node } from '../node.js';

/** A program that means to read back what it has just closed opens it again within this time. */
const REOPEN_MS = 100;
/** A copy that has written nothing for this long is taken to be over. */
const COPYING_MS = 1000;

/**
 * Knows which new keys a save still needs. That is the key of a file while it is open for writing. LibreOffice then closes its
 * temporary file, removes the document, and copies the one to the other, so the key is also needed for as long as that lasts.
 */
export class FreshKeys {
  readonly #beingWritten = new Set<string>();
  /** When each file was closed, the earliest first. */
  readonly #closedAt = new Map<string, number>();
  readonly #reopened = new Set<string>();
  #lastWriteAt = -Infinity;

  isNeeded(auditId: string): boolean {
    if (this.#beingWritten.has(auditId) || this.#wasJustClosed(auditId)) return true;
    return this.#reopened.has(auditId) && performance.now() - this.#lastWriteAt < COPYING_MS;
  }

  /** For a key that was just made for a file's writers, who need the one before it no longer. */
  replace(node: Node, auditId: string | undefined): void {
    this.#beingWritten.delete(node.freshKey ?? '');
    node.freshKey = auditId;
    if (auditId !== undefined && node.writers > 0) this.#beingWritten.add(auditId);
  }

  opened(node: Node, auditId: string): void {
    this.replace(node, node.freshKey);
    if (this.#wasJustClosed(auditId)) this.#reopened.add(auditId);
  }

  wrote(): void {
    this.#lastWriteAt = performance.now();
  }

  lastWriterClosed(node: Node): void {
    for (const auditId of this.#closedAt.keys()) {
      if (this.#wasJustClosed(auditId)) break;
      this.#closedAt.delete(auditId);
    }
    if (node.freshKey !== undefined) this.#closedAt.set(node.freshKey, performance.now());
    this.replace(node, undefined);
  }

  closed(auditId: string): void {
    this.#reopened.delete(auditId);
  }

  #wasJustClosed(auditId: string): boolean {
    return performance.now() - (this.#closedAt.get(auditId) ?? -Infinity) < REOPEN_MS;
  }
}
