import { Injectable } from '@nestjs/common';
import { Certificate, ServiceError, type Order, type SignedCertificate } from '@keypad/protocol';
import { certificateText, isGone } from '@keypad/protocol/node';
import { recordAction, THE_SERVICE } from '../admin-log/admin-log.js';
import { Roster, type Member } from '../custody/roster.js';
import { keyNameOf, type SecretRow } from '../custody/secret-records.js';
import { Database } from '../database/database.js';
import { sql, type Transaction } from '../database/transaction.js';
import { ServiceSecrets } from '../secrets/service-secrets.js';
import { unassuredFiles } from './born-offline.js';
import { findOrder } from './order-records.js';

const waiting = (problem: string) => new ServiceError('unavailable', problem);

function proofOf(secret: SecretRow, custodians: Member[]): Certificate['keys'][number] {
  const holders = custodians.filter(
    // One that was removed will never sign. It was wiped, or has a caveat of its own.
    ({ custodianId, state }) =>
      secret.holders.includes(custodianId) && (state !== 'removed' || custodianId in secret.receipts),
  );
  return {
    key: keyNameOf(secret),
    needed: secret.leastNeeded,
    holders: holders.map(({ custodianId, name, identity }) => ({
      name,
      identity,
      receipt: secret.receipts[custodianId] ?? null,
    })),
  };
}

async function caveatsOf(
  tx: Transaction,
  { orderId, volumeIds }: Order,
  doomed: SecretRow[],
  custodians: Member[],
): Promise<string[]> {
  const { wholeUntil } = await tx.one<{ wholeUntil: string | null }>(sql`
    SELECT max(whole_until) AS whole_until FROM secrets WHERE volume_id = ANY (${volumeIds}) OR secret_id = ANY (${doomed.map(({ secretId }) => secretId)})
      OR secret_id IN (SELECT secret_id FROM sealing_keys WHERE volume_id = ANY (${volumeIds}))`);
  const unwiped = custodians
    .filter(({ state, wasWiped }) => state !== 'active' && !wasWiped)
    .map(({ name }) => name);
  return [
    ...(wholeUntil
      ? [
          `Backups of the service from before ${wholeUntil} may hold these keys, as no custodians guarded them then. With the root key, such a backup opens them.`,
        ]
      : []),
    ...(unwiped.length > 0
      ? [
          `Former custodians were not wiped: ${unwiped.join(', ')}. Their disks may still open their shares in backups from their time.`,
        ]
      : []),
    ...(await unassuredFiles(tx, orderId, volumeIds)),
  ];
}

@Injectable()
export class Certificates {
  constructor(
    private readonly database: Database,
    private readonly secrets: ServiceSecrets,
    private readonly roster: Roster,
  ) {}

  /** Throws until too few custodians are left to rebuild any of the order's secrets. */
  async issue(tenantId: string, orderId: string): Promise<void> {
    const { all } = await this.roster.read();
    await this.database.inTenant(tenantId, async (tx) => {
      if (
        !(await tx.first(
          sql`SELECT FROM orders WHERE order_id = ${orderId} AND state = 'destroying' FOR UPDATE`,
        ))
      )
        return;
      const order = await findOrder(tx, orderId);
      const doomed = await tx.rows<SecretRow>(
        sql`SELECT * FROM secrets WHERE secret_id IN (SELECT unnest(doomed) FROM orders WHERE order_id = ${orderId}) ORDER BY created_at`,
      );
      if (doomed.some(({ state }) => state !== 'destroyed'))
        throw waiting('The other keys of its volume are being wrapped anew');
      const keys = doomed.filter(({ holders }) => holders.length > 0).map((secret) => proofOf(secret, all));
      const late = keys
        .filter((key) => !isGone(key))
        .flatMap(({ holders }) => holders.filter(({ receipt }) => !receipt).map(({ name }) => name));
      if (late.length > 0)
        throw waiting(`It waits for these custodians: ${[...new Set(late)].sort().join(', ')}`);
      const certificate = Certificate.parse({
        format: 'keypad-certificate',
        version: 1,
        tenantId,
        order,
        issuedAt: await tx.now(),
        caveats: await caveatsOf(tx, order, doomed, all),
        keys,
      });
      const signer = this.secrets.notes.current;
      const signed: SignedCertificate = {
        key: String(signer.key),
        certificate,
        seal: signer.sign(certificateText(certificate)),
      };
      await tx.run(
        sql`UPDATE orders SET state = 'done', ended_at = ${certificate.issuedAt}, problem = NULL, certificate = ${JSON.stringify(signed)} WHERE order_id = ${orderId}`,
      );
      await recordAction(tx, THE_SERVICE, 'order.certify', { orderId, subject: order.subject });
    });
  }
}
