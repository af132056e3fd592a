import { randomUUID } from 'node:crypto';
import type { NoticeKind } from '@keypad/protocol';
import type { Actor } from '../auth/callers.js';
import type { Transaction } from '../database/transaction.js';
import { raiseAlarm } from './alarm-records.js';

interface Notice {
  kind: NoticeKind;
  deviceId?: string;
  /** What was done, as a sentence without its full stop. Who did it, and from where, is added. */
  what: string;
  details?: Record<string, string | number>;
}

/**
 * Tells the tenant's alarm destinations of a decision that a thief would like to make, and lists it among the alarms.
 * No rule switches it off, and each has a subject of its own, so an open one never silences the next. It takes no lock.
 *
 * The previous release fails on a kind that it does not know. So the row has the one kind whose summary is free text,
 * and the true kind is in its details.
 */
export function notify(
  tx: Transaction,
  { actor, address }: Actor,
  { kind, deviceId, what, details }: Notice,
): Promise<void> {
  return raiseAlarm(tx, 'notify', 'log-gap', deviceId, randomUUID(), {
    ...details,
    actor,
    address,
    notice: kind,
    problem: `${what} by ${actor}${address ? `, from ${address}` : ''}`,
  });
}

/** A later time of loss leaves more out of a report. A first time, or an earlier one, needs no notice. */
export async function notifyIfLossIsLater(
  tx: Transaction,
  actor: Actor,
  deviceId: string,
  before: string | null,
  lostAt: string | null,
): Promise<void> {
  if (!before || !lostAt || Date.parse(lostAt) <= Date.parse(before)) return;
  await notify(tx, actor, {
    kind: 'later-loss',
    deviceId,
    what: `The time of loss was moved from ${before} to ${lostAt}`,
    details: { before, lostAt },
  });
}
