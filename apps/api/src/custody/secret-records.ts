import { ServiceError } from '@keypad/protocol';
import { sql, type Sql, type Transaction } from '../database/transaction.js';

export type SecretState = 'live' | 'suspended' | 'destroyed';

export interface SecretRow {
  tenantId: string;
  secretId: string;
  kind: 'escrow' | 'class' | 'date' | 'sealing';
  volumeId: string | null;
  name: string | null;
  day: string | null;
  state: SecretState;
  wrapped: Buffer | null;
  holders: string[];
  needed: number;
  leastNeeded: number;
  wholeUntil: string | null;
  openerId: string | null;
  link: Buffer | null;
  isRetiring: boolean;
  loose: string[];
  owed: string[];
  receipts: Record<string, { at: string; signature: string }>;
}

export type SecretName = Pick<SecretRow, 'tenantId' | 'secretId' | 'day'>;

/** What the custodians call its keys. */
export const keyNameOf = ({ secretId, day }: SecretName): string => day ?? secretId;

export const findSecret = (tx: Transaction, secretId: string): Promise<SecretRow> =>
  tx.one(sql`SELECT * FROM secrets WHERE secret_id = ${secretId}`);

export const hasCome = (day: string | null): boolean => day !== null && Date.parse(day) <= Date.now();

/** From the commit on, the secrets are served no more, and their holders are owed the order to destroy their keys. */
export function doom(tx: Transaction, condition: Sql): Promise<void> {
  return tx.run(sql`
    UPDATE secrets SET state = 'destroyed', wrapped = NULL, link = NULL, owed = holders, changed_at = clock_timestamp(),
      whole_until = CASE WHEN holders = '{}' THEN clock_timestamp() ELSE whole_until END
    WHERE state <> 'destroyed' AND ${condition}`);
}

export function withheld(reason: 'key-deleted' | 'class-suspended'): ServiceError {
  return reason === 'key-deleted'
    ? new ServiceError(
        reason,
        'The key was destroyed by an order or an expiry',
        'To free the space of such files, run: keypad reclaim VOLUME',
      )
    : new ServiceError(
        reason,
        "The key's class is suspended",
        'An administrator can run: keypad admin classes resume',
      );
}

export const refusalFor = (state: Exclude<SecretState, 'live'>): ServiceError =>
  withheld(state === 'destroyed' ? 'key-deleted' : 'class-suspended');
