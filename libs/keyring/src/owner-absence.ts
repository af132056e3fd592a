import { LIMITS } from '@keypad/protocol';
import { READ_GRACE_MS, type KeyFetcher } from './key-fetcher.js';
import type { LeaseTable } from './lease-table.js';
import { ownerAbsent, type OwnerGate } from './owner-gate.js';

/** When the owner leaves, programs get this long to run into their wait, so that the drop of pages can go around them. */
const SETTLE_MS = 30;

/** What happens to the keys of a volume that requires presence when its owner leaves and returns. */
export class OwnerAbsence {
  /** While it is set, no cached pages should be dropped yet. */
  settling: Promise<unknown> | undefined;
  #usedAtDeparture: string[] = [];

  constructor(
    private readonly gate: OwnerGate,
    private readonly table: LeaseTable,
    private readonly fetcher: KeyFetcher,
  ) {}

  /** Holds back all that needs a key, and runs `lock`. */
  async begin(lock: () => Promise<unknown>): Promise<void> {
    const { gate, fetcher } = this;
    if (gate.isAway) return;
    gate.close();
    this.#usedAtDeparture = this.table.lastUsed(LIMITS.keysPerRelease);
    this.settling = new Promise((resolve) => setTimeout(resolve, SETTLE_MS)).then(
      () => (this.settling = undefined),
    );
    fetcher.failAll(ownerAbsent());
    // A read at the gate may hold a page that is to be dropped, also for a lease that was ending already.
    const grace = setInterval(() => {
      for (const auditId of gate.isAway ? fetcher.evicting : []) gate.fail(auditId);
    }, READ_GRACE_MS / 2);
    await lock().finally(() => clearInterval(grace));
  }

  /** The keys that were in use come back in one request, which those who waited share. */
  end(request: (auditIds: string[]) => void): void {
    const auditIds = this.#usedAtDeparture.splice(0);
    if (auditIds.length > 0) request(auditIds);
    this.gate.open();
  }
}
