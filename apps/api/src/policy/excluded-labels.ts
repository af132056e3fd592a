// A policy names the labels that it excludes from journeys. A name with no label would exclude nothing, so none may arise.
import { ServiceError, type PathLabel } from '@keypad/protocol';
import { sql, type Transaction } from '../database/transaction.js';

/** The lock orders changes of the labels with changes of what is excluded. */
async function lockLabelNames(tx: Transaction): Promise<string[]> {
  const { labels } = await tx.one<{ labels: PathLabel[] }>(sql`SELECT labels FROM tenants FOR NO KEY UPDATE`);
  return labels.map(({ name }) => name);
}

export async function checkLabelsExist(
  tx: Transaction,
  excluded: string[] | null | undefined,
): Promise<void> {
  if (!excluded?.length) return;
  const known = await lockLabelNames(tx);
  const unknown = excluded.find((name) => !known.includes(name));
  if (unknown === undefined) return;
  throw new ServiceError(
    'invalid-request',
    `There is no label called "${unknown}"`,
    known.length > 0
      ? `The labels are: ${known.map((name) => `"${name}"`).join(', ')}.`
      : "Add it first, on the dashboard's page Policy and labels.",
  );
}

/** A label that is renamed counts as removed, as the list does not say which new name stands for which old one. */
export async function checkExcludedLabelsStay(tx: Transaction, labels: PathLabel[]): Promise<void> {
  const removed = (await lockLabelNames(tx)).filter((old) => !labels.some(({ name }) => name === old));
  if (removed.length === 0) return;
  const used = await tx.first<{ label: string; deviceId: string | null; name: string | null }>(sql`
    SELECT label, device_id, name
    FROM (SELECT policy, NULL::uuid AS device_id, NULL AS name FROM tenants UNION ALL SELECT policy, device_id, name FROM devices) policies,
      jsonb_array_elements_text(policy -> 'journeyExcludes') AS label
    WHERE label = ANY (${removed}) ORDER BY device_id NULLS FIRST LIMIT 1`);
  if (!used) return;
  const { label, deviceId, name } = used;
  throw new ServiceError(
    'conflict',
    `The label "${label}" cannot be removed or renamed, as ${name === null ? "the organisation's policy" : `the policy of "${name}"`} excludes it from journeys`,
    `First take it out of that policy, on the dashboard or with: keypad admin policy set${deviceId ? ` --device ${deviceId}` : ''} --journey-excludes`,
  );
}
