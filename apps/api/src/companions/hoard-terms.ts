import { DEFAULT_POLICY } from '@keypad/protocol';
import type { DeviceCaller } from '../auth/callers.js';
import { sql, type Transaction } from '../database/transaction.js';

export interface HoardTerms {
  /** Its laptops that may open the volume now. */
  laptopIds: string[];
  hoardMs: number;
  withdrawals: number;
  presenceGeneration: number | null;
  /** Set if the volume requires presence, and this store is approved for it. */
  boxKey: string | null;
}

/** What the release gate would allow a companion from where it is now, so that it does not keep asking in vain. */
export function hoardTerms(
  tx: Transaction,
  { deviceId, address }: DeviceCaller,
  storeId: string,
  volumeId: string,
): Promise<HoardTerms> {
  return tx.one(sql`
    SELECT laptop_ids, CASE WHEN is_allowed_network(${address}, allowed_networks) THEN hoard_ms ELSE 0 END AS hoard_ms,
      withdrawals, presence_generation, box_key
    FROM volumes, devices, hoard_terms(${deviceId}, ${storeId}, ${volumeId}, ${DEFAULT_POLICY.hoardMs})
    WHERE volume_id = ${volumeId} AND device_id = ${deviceId}`);
}
