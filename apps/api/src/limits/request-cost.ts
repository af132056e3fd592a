import { LIMITS, routes, type Route } from '@keypad/protocol';
import type { AuthenticatedRequest } from '../auth/callers.js';

/** About what an entry and its indexes take, beside what the request says. */
export const ENTRY_BYTES = 500;
const FRESH_KEY_BYTES = 300;
/** Opening this many keys costs about as much as a request. */
const KEYS_PER_REQUEST = 16;

export interface Cost {
  requests: number;
  bytes: number;
}

/** The body is not validated yet, and may hold fields that its route ignores. */
type Pricing = (body: Record<string, unknown>, plain: Cost) => Cost;

const lengthOf = (list: unknown) => (Array.isArray(list) ? list.length : 0);
const keyCount = (count: unknown) =>
  typeof count === 'number' ? Math.min(Math.max(count, 0), LIMITS.keysPerRelease) : 0;

const byKeys: Pricing = ({ fresh, auditIds, prefetch }, { requests, bytes }) => ({
  requests:
    requests +
    (keyCount(fresh) + keyCount(lengthOf(auditIds)) + keyCount(lengthOf(prefetch))) / KEYS_PER_REQUEST,
  bytes: bytes + keyCount(fresh) * FRESH_KEY_BYTES,
});

const bySeals: Pricing = ({ seals }, plain) => byKeys({ fresh: lengthOf(seals) }, plain);

const byBatches: Pricing = ({ batches }, { requests, bytes }) => ({
  requests: requests + Math.min(lengthOf(batches), LIMITS.batchesPerRequest),
  bytes,
});

const PRICINGS = new Map<Route | undefined, Pricing>([
  [routes.releaseKeys, byKeys],
  [routes.hoardKeys, byKeys],
  [routes.handInSeals, bySeals],
  // With no lease and no word on its writing, it is a check-in, which logs nothing.
  [
    routes.confirmErasure,
    ({ leases, writer }, plain) => (lengthOf(leases) === 0 && !writer ? { ...plain, bytes: 0 } : plain),
  ],
  [routes.findGap, (_, plain) => ({ ...plain, bytes: 0 })],
  [routes.offlineTerms, (_, plain) => ({ ...plain, bytes: 0 })],
  [routes.appendNames, byBatches],
  [routes.relayNames, byBatches],
]);

export function costOf(route: Route | undefined, { method, body, rawBody }: AuthenticatedRequest): Cost {
  const plain = { requests: 1, bytes: method === 'GET' ? 0 : ENTRY_BYTES + (rawBody?.length ?? 0) };
  return PRICINGS.get(route)?.((body ?? {}) as Record<string, unknown>, plain) ?? plain;
}
