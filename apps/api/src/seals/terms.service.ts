import { Injectable } from '@nestjs/common';
import {
  accessRefusal,
  DEFAULT_POLICY,
  type OfflineTerms,
  type PathLabel,
  type Policy,
  type VolumeAccess,
} from '@keypad/protocol';
import type { DeviceCaller } from '../auth/callers.js';
import { Database } from '../database/database.js';
import { sql, type Transaction } from '../database/transaction.js';
import type { InputOf } from '../http/endpoint.js';
import { NameStore } from '../names/name-store.js';
import { noteHolder, readKeyState, SealingKeyMaker } from './sealing-keys.js';

type Asker = DeviceCaller & InputOf<'offlineTerms'>['body'];

interface Grant {
  access: VolumeAccess;
  policy: Partial<Policy>;
  labels: PathLabel[];
  /** The gate gives no journey on a volume that requires presence, or to a device that is tied to some networks. */
  mayTravel: boolean;
}

async function readTerms(tx: Transaction, asker: Asker) {
  const { volumeId, deviceId, handedInBefore } = asker;
  const grant = await tx.first<Grant>(sql`
    SELECT access, policy || device_policy AS policy, labels, presence_generation IS NULL AND allowed_networks = '{}' AS may_travel
    FROM grant_access JOIN volumes USING (tenant_id, volume_id) JOIN tenants USING (tenant_id)
    WHERE volume_id = ${volumeId} AND device_id = ${deviceId}`);
  if (grant?.access !== 'granted') throw accessRefusal(grant?.access ?? 'no-grant', asker);
  const policy = { ...DEFAULT_POLICY, ...grant.policy };
  const { offlineWriting, journeyMs, journeyExcludes } = policy;
  const keys = offlineWriting === 'on' ? await readKeyState(tx, volumeId) : undefined;
  // After the reading, so that the device is on record for whichever key it is given.
  if (keys ?? handedInBefore) await noteHolder(tx, asker, handedInBefore);
  return {
    keys: keys?.isShredded ? undefined : keys,
    policy,
    journeyMs: grant.mayTravel ? journeyMs : 0,
    excludedLabels: grant.labels.filter(({ name }) => journeyExcludes.includes(name)),
  };
}

/** Tells a device how it may work on a volume while the service is out of reach. It gives public keys only, so it logs nothing. */
@Injectable()
export class TermsService {
  constructor(
    private readonly database: Database,
    private readonly maker: SealingKeyMaker,
    private readonly names: NameStore,
  ) {}

  async of(device: DeviceCaller, request: InputOf<'offlineTerms'>['body']): Promise<OfflineTerms> {
    const { tenantId } = device;
    const asker = { ...device, ...request };
    const read = () => this.database.inTenant(tenantId, (tx) => readTerms(tx, asker));
    let terms = await read();
    if (terms.keys?.isDue) {
      await this.maker.replace(asker, terms.keys);
      terms = await read();
    }
    const { keys, ...rules } = terms;
    const { key: draftKey } = await this.names.draftKey({ tenantId });
    return { sealingKey: keys?.current ?? null, draftKey, ...rules };
  }
}
