import type { MigrationInterface, QueryRunner } from 'typeorm';
import { isolateTenants } from './guards.js';
import { JOURNEY_RECORDS } from './journeys/records.js';
import { RELEASE_KEYS } from './journeys/release-keys.js';

export class Journeys1798400200000 implements MigrationInterface {
  async up(runner: QueryRunner): Promise<void> {
    for (const sql of [JOURNEY_RECORDS, isolateTenants('journeys'), RELEASE_KEYS]) await runner.query(sql);
  }

  down(): Promise<void> {
    return Promise.reject(new Error('An earlier release runs on this schema as it is'));
  }
}
