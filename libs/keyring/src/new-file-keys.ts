import type { Clock } from './clock.js';

const SWEEP_MS = 100;

export interface NewFileEvents {
  isBeingWritten(auditId: string): boolean;
  graceMs(): number;
  /** The key has had its time. It must go unless the service has its lease and its name by now. */
  due(auditId: string): void;
}

/** Keeps the key of a file that the service has not heard of while the file is being written, and then for the name grace. */
export class NewFileKeys {
  readonly #lastWrittenAt = new Map<string, number>();
  #isSweeping = false;

  constructor(
    private readonly clock: Clock,
    private readonly events: NewFileEvents,
  ) {}

  keep(auditId: string): void {
    this.#lastWrittenAt.set(auditId, this.clock());
    if (!this.#isSweeping) setTimeout(this.#sweep, SWEEP_MS).unref();
    this.#isSweeping = true;
  }

  /** Whether the key may stay for now. If so, `due` is called when that ends. */
  mayStay(auditId: string): boolean {
    if (this.events.isBeingWritten(auditId)) this.keep(auditId);
    return this.clock() - (this.#lastWrittenAt.get(auditId) ?? -Infinity) < this.events.graceMs();
  }

  forget(auditId: string): void {
    this.#lastWrittenAt.delete(auditId);
  }

  readonly #sweep = (): void => {
    for (const auditId of [...this.#lastWrittenAt.keys()]) {
      if (this.mayStay(auditId)) continue;
      this.#lastWrittenAt.delete(auditId);
      this.events.due(auditId);
    }
    this.#isSweeping = this.#lastWrittenAt.size > 0;
    if (this.#isSweeping) setTimeout(this.#sweep, SWEEP_MS).unref();
  };
}
