import type { KeySource } from '../key-source.js';
import { directoryIdsOf, type Node } from '../node.js';
import type { Sharing } from '../sharing.js';

/** How long after a file was removed a new one of the same name counts as its replacement, and for how many files. */
const REPLACED_WITHIN_MS = 60_000;
const MAX_VACANCIES = 4096;

/**
 * What cannot be replaced cannot be destroyed. Many programs save by removing a file and making it anew, so a removal is refused
 * while no file could be made, and once it is allowed, the making succeeds whatever the service says by then.
 */
export class ReplaceGuard {
  /** When each entry lost its file, the oldest first. */
  readonly #vacancies = new Map<string, number>();

  constructor(
    private readonly keys: KeySource,
    private readonly sharing: Sharing,
  ) {}

  /**
   * Call it before a program destroys the contents of a file. With `isReplaced`, their successor is safe already, so the
   * service is not asked anew. It returns no promise if the answer is yes and known.
   */
  check(node: Node | undefined, isReplaced: boolean): Promise<void> | undefined {
    if (!node?.isFile) return undefined;
    // Whoever has the turn of a shared volume has just heard from the service.
    return this.keys.checkReplaceable?.(
      () => directoryIdsOf(node.parent),
      !isReplaced && this.sharing.isAlone,
      !isReplaced,
    );
  }

  noteVacancy(entry: string): void {
    this.#vacancies.delete(entry);
    this.#vacancies.set(entry, performance.now());
    if (this.#vacancies.size < 2 * MAX_VACANCIES) return;
    for (const oldest of [...this.#vacancies.keys()].slice(0, MAX_VACANCIES)) this.#vacancies.delete(oldest);
  }

  /** Whether a new file at this entry takes the place of one that was just removed. */
  fillsVacancy(entry: string): boolean {
    return performance.now() - (this.#vacancies.get(entry) ?? -Infinity) < REPLACED_WITHIN_MS;
  }
}
