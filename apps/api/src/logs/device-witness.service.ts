import { Injectable } from '@nestjs/common';
import { consistencyRanges, constantTimeEqual } from '@keypad/crypto';
import type { CheckpointUpdate } from '@keypad/protocol';
import { admitsGapSince, type LogName } from '@keypad/protocol/node';
import { Database } from '../database/database.js';
import { sql } from '../database/transaction.js';
import { ServiceSecrets } from '../secrets/service-secrets.js';
import { CheckpointsService } from './checkpoints.service.js';
import { LogDamage } from './gaps.js';
import { TiledTree } from './tiled-tree.js';

interface VolumeAddress {
  tenantId: string;
  volumeId: string;
}

export interface Position {
  seq: number;
  at: string;
}

/** What devices remember of a key log. It counts only if this service issued it, so a thief cannot invent a gap. */
@Injectable()
export class DeviceWitnessService {
  constructor(
    private readonly database: Database,
    private readonly secrets: ServiceSecrets,
    private readonly checkpoints: CheckpointsService,
  ) {}

  receipt({ tenantId, volumeId }: VolumeAddress, { seq, at }: Position): string {
    const place = `${seq}.${Date.parse(at)}`;
    return `${place}.${this.secrets.positionTag(tenantId, volumeId, place)}`;
  }

  readReceipt(address: VolumeAddress, receipt = ''): Position | undefined {
    const [, seq, time] = /^(\d{1,15})\.(\d{1,14})\./.exec(receipt) ?? [];
    const position =
      seq === undefined ? undefined : { seq: Number(seq), at: new Date(Number(time)).toISOString() };
    return position && constantTimeEqual(Buffer.from(this.receipt(address, position)), Buffer.from(receipt))
      ? position
      : undefined;
  }

  async checkPosition(address: VolumeAddress, position: Position | undefined): Promise<void> {
    if (!position) return;
    const { tenantId, volumeId } = address;
    const isBehind = await this.database.inTenant(tenantId, (tx) =>
      tx.first(sql`SELECT WHERE is_behind(${volumeId}, ${position.seq}, ${position.at})`),
    );
    if (isBehind)
      await this.checkpoints.repair(
        tenantId,
        new LogDamage(
          `keys/${volumeId}`,
          'behind-device',
          Date.parse(position.at),
          `lacks entry ${position.seq}, which a device was told of`,
        ),
      );
  }

  /** The latest checkpoint, with the proof that it extends the device's last. */
  async update(
    { tenantId, volumeId }: VolumeAddress,
    lastNote: string | null,
    mayRepair = true,
  ): Promise<{ update?: CheckpointUpdate; updateAfterGap?: CheckpointUpdate }> {
    const log: LogName = `keys/${volumeId}`;
    const last = lastNote === null ? undefined : this.checkpoints.open(tenantId, log, lastNote);
    const outcome = await this.database.inSnapshot(tenantId, async (tx) => {
      const [latest, tree] = [await this.checkpoints.latest(tx, log), new TiledTree(tx, log)];
      if (last && !(await this.checkpoints.accountsFor(tree, latest, last)))
        return new LogDamage(
          log,
          'behind-device',
          last.time,
          'does not extend the checkpoint that a device kept',
        );
      if (!latest) return {};
      const ranges = last && !admitsGapSince(latest, last) ? consistencyRanges(last.size, latest.size) : [];
      const update = {
        key: String(this.secrets.notes.signerOf(latest.note)),
        checkpoint: latest.note,
        consistency: await tree.prove(ranges),
      };
      return latest.generation === undefined ? { update } : { updateAfterGap: update };
    });
    if (!(outcome instanceof LogDamage)) return outcome;
    if (!mayRepair) return {};
    await this.checkpoints.repair(tenantId, outcome);
    return this.update({ tenantId, volumeId }, lastNote, false);
  }
}
