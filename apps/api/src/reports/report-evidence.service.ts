import { createHash } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { Injectable } from '@nestjs/common';
import {
  buildReport,
  type ExposureReport,
  type KeyEntry,
  type NameEntry,
  type PathLabel,
  type VolumeLogs,
} from '@keypad/audit-model';
import { inclusionRanges, leafHash } from '@keypad/crypto';
import { ServiceError } from '@keypad/protocol';
import {
  BUNDLE_VERSION,
  leafOf,
  sealText,
  type BundleHeader,
  type Checkpoint,
  type LogName,
} from '@keypad/protocol/node';
import { isAboutToClose } from '../companions/companion-records.js';
import { Database } from '../database/database.js';
import { sql, type Transaction } from '../database/transaction.js';
import { findDevice } from '../devices/device-records.js';
import { loggedIncidents, logIncidents } from '../incidents/incident-log.js';
import { pace } from '../jobs/pace.js';
import { CheckpointsService, type SignedCheckpoint } from '../logs/checkpoints.service.js';
import { LogDamage } from '../logs/gaps.js';
import { requestAudit } from '../logs/log-audit.service.js';
import { logsOf, readEntries } from '../logs/log-entries.js';
import { TiledTree } from '../logs/tiled-tree.js';
import { ServiceSecrets } from '../secrets/service-secrets.js';
import { packReport, unpackReport } from './report-document.js';
import type { Evidence, FinishedReport } from './report-records.js';

const COMPANION_WAIT_MS = 6000;
const NEWLINE = Buffer.from('\n');

export interface ProvenReport {
  report: ExposureReport;
  document: Buffer;
  evidence: Evidence;
}

/** The one place where the key log and the name log meet. A report is built only from entries that a checkpoint covers. */
@Injectable()
export class ReportEvidenceService {
  constructor(
    private readonly database: Database,
    private readonly secrets: ServiceSecrets,
    private readonly checkpoints: CheckpointsService,
  ) {}

  /** Undefined if it is no longer owed. Damage that it meets becomes a gap, and the report says so. */
  async build(tenantId: string, reportId: string): Promise<ProvenReport | undefined> {
    for (const repaired = new Set<LogName>(); ;) {
      try {
        return await this.#build(tenantId, reportId);
      } catch (error) {
        if (!(error instanceof LogDamage) || repaired.has(error.log)) throw error;
        repaired.add(error.log);
        await this.checkpoints.repair(tenantId, error);
      }
    }
  }

  /** The entries are read from the logs again, and must give the very bytes that were sealed. */
  async bundle(tenantId: string, { document, evidence }: FinishedReport): Promise<Buffer> {
    const parts: Buffer[] = [Buffer.from(evidence.header)];
    const lost = () =>
      new ServiceError(
        'log-damaged',
        'A log has changed since this report was built, so its bundle cannot be made again',
        'Use a copy that was exported earlier, or ask for a new report.',
      );
    await this.database
      .inSnapshot(tenantId, async (tx) => {
        for (const { volumeId, keys, names } of (JSON.parse(evidence.header) as BundleHeader).volumes) {
          for (const [index, log] of logsOf(volumeId).entries()) {
            const checkpoint = this.checkpoints.open(tenantId, log, index === 0 ? keys : names);
            if (!checkpoint) throw lost();
            for await (const [, leaf] of this.checkpoints.provenEntries(tx, log, checkpoint))
              parts.push(leaf, NEWLINE);
          }
        }
      })
      .catch(async (error: unknown) => {
        if (!(error instanceof LogDamage)) throw error;
        // It may be damage that was found and logged long ago.
        await this.database.inTenant(tenantId, requestAudit);
        throw lost();
      });
    return Buffer.concat([...parts, await unpackReport(document), Buffer.from(evidence.seal)]);
  }

  /** A companion that is online hears of a revocation within seconds, and its log makes the report exact. */
  async #awaitCompanions(tenantId: string, deviceId: string): Promise<void> {
    const until = performance.now() + COMPANION_WAIT_MS;
    while (
      performance.now() < until &&
      (await this.database.inTenant(tenantId, (tx) => isAboutToClose(tx, deviceId)))
    )
      await sleep(100);
  }

  async #build(tenantId: string, reportId: string): Promise<ProvenReport | undefined> {
    // Read before the logs are signed, so that a revocation which makes the report final is in them.
    const order = await this.database.inSnapshot(tenantId, (tx) => readOrder(tx, reportId));
    if (!order) return undefined;
    await this.#awaitCompanions(tenantId, order.inputs.device.deviceId);
    const sign = (log: LogName) => this.checkpoints.sign(tenantId, log, true);
    const volumes: { volumeId: string; keys: SignedCheckpoint; names: SignedCheckpoint }[] = [];
    for (const { volumeId } of order.grants) {
      await this.database.inTenant(tenantId, (tx) => logIncidents(tx, volumeId));
      // Damage to the name log puts a gap in the key log, so that is signed second. Names are signed again to cover its releases.
      await this.checkpoints.sign(tenantId, `names/${volumeId}`);
      volumes.push({
        volumeId,
        keys: await sign(`keys/${volumeId}`),
        names: await sign(`names/${volumeId}`),
      });
    }
    const admin = await sign('admin');

    const hash = createHash('sha256');
    const signer = this.secrets.notes.current;
    const { header, report } = await this.database.inSnapshot(tenantId, async (tx) => {
      const { entries, restores } = await adminEvidence(tx, admin, order.inputs.device.deviceId);
      const inputs = { ...order.inputs, generatedAt: admin.time, restores };
      const first: BundleHeader = {
        format: 'keypad-bundle',
        version: BUNDLE_VERSION,
        key: String(signer.key),
        handovers: signer.handovers,
        ...{ tenantId, reportId, inputs },
        volumes: volumes.map(({ volumeId, keys, names }) => ({
          volumeId,
          keys: keys.note,
          names: names.note,
        })),
        admin: { checkpoint: admin.note, entries },
      };
      const line = `${JSON.stringify(first)}\n`;
      hash.update(line);
      const { checkpoints } = this;
      async function* read<Entry>(log: LogName, checkpoint: Checkpoint): AsyncGenerator<Entry> {
        for await (const [entry, leaf] of checkpoints.provenEntries(tx, log, checkpoint)) {
          hash.update(leaf).update(NEWLINE);
          if (entry.kind !== 'missing') yield entry as Entry;
        }
      }
      const logs: VolumeLogs[] = [];
      for (const { volumeId, keys, names } of volumes)
        logs.push({
          volumeId,
          // These are read again with the rest of the log, which fails unless they are the signed ones.
          incidents: await loggedIncidents(tx, volumeId, keys.size),
          rebuiltAt: Math.max(keys.gapAt ?? -1, names.gapAt ?? -1),
          keyLog: read<KeyEntry>(`keys/${volumeId}`, keys),
          nameLog: read<NameEntry>(`names/${volumeId}`, names),
        });
      return {
        header: line,
        report: await buildReport({ ...inputs, rules: BUNDLE_VERSION, pace, volumes: logs }),
      };
    });

    const document = await packReport(report, (text) => hash.update(text));
    const seal = `${JSON.stringify(signer.sign(sealText(hash.copy().digest())))}\n`;
    const provenUntil = new Date(Math.min(admin.time, ...volumes.map(({ keys }) => keys.time))).toISOString();
    const proof = {
      digest: hash.update(seal).digest('hex'),
      fingerprint: signer.key.fingerprint,
      provenUntil,
    };
    return { report, document, evidence: { header, seal, proof } };
  }
}

async function readOrder(tx: Transaction, reportId: string) {
  const order = await tx.first<{
    deviceId: string;
    lostAt: string;
    labels: PathLabel[];
  }>(sql`
    SELECT device_id, lost_at, labels FROM reports WHERE report_id = ${reportId} AND state = 'pending'`);
  if (!order) return undefined;
  const { deviceId, name, revokedAt } = await findDevice(tx, order.deviceId);
  const inputs = {
    device: { deviceId, name, revokedAt: revokedAt === null ? null : Date.parse(revokedAt) },
    lostAt: Date.parse(order.lostAt),
    labels: order.labels,
  };
  // The table of grants is not signed, so the log has its say too.
  const grants = await tx.rows<{ volumeId: string }>(sql`
    SELECT volume_id FROM grants WHERE device_id = ${deviceId}
    UNION SELECT volume_id FROM key_log WHERE device_id = ${deviceId} AND kind = 'grant'
    UNION SELECT volume_id FROM key_log WHERE device_id = ${deviceId} AND kind = 'pairing'
    UNION SELECT (details ->> 'volumeId')::uuid FROM admin_log WHERE device_id = ${deviceId} AND action = 'volume.grant' ORDER BY 1`);
  return { inputs, grants };
}

/** The admin log also tells of other devices, so it gives only this one's entries and the restores, each with its proof. */
async function adminEvidence(tx: Transaction, { size }: Checkpoint, deviceId: string) {
  const chosen = await tx.rows<{ seq: number; at: string; action: string }>(sql`
    SELECT seq, at, action FROM admin_log WHERE (device_id = ${deviceId} OR action IN ('log.gap', 'log.restore')) AND seq < ${size} ORDER BY seq`);
  const tree = new TiledTree(tx, 'admin');
  const entries: BundleHeader['admin']['entries'] = [];
  for (const { seq } of chosen) {
    for await (const entry of readEntries(tx, 'admin', [seq, seq + 1])) {
      const leaf = leafOf(entry);
      if (!leafHash(leaf).equals(await tree.hashOf([seq, seq + 1])))
        throw new LogDamage('admin', 'altered', Date.now(), `has a changed entry ${seq}`);
      entries.push({
        index: seq,
        leaf: leaf.toString(),
        proof: await tree.prove(inclusionRanges(seq, size)),
      });
    }
  }
  return {
    entries,
    restores: chosen.filter(({ action }) => action === 'log.restore').map(({ at }) => Date.parse(at)),
  };
}
