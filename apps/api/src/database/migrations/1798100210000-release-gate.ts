import type { MigrationInterface, QueryRunner } from 'typeorm';
import { BULK_READS } from './release-gate/bulk-reads.js';
import { RELEASE_KEYS } from './release-gate/release-keys.js';
import { STANDING } from './release-gate/standing.js';

export class ReleaseGate1798100210000 implements MigrationInterface {
  async up(runner: QueryRunner): Promise<void> {
    for (const sql of [STANDING, BULK_READS, RELEASE_KEYS]) await runner.query(sql);
  }

  down(): Promise<void> {
    return Promise.reject(new Error("Undoing this migration would let a companion's keys leave unchecked"));
  }
}
