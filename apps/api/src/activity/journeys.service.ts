import { Injectable } from '@nestjs/common';
import { ServiceError, type Journey, type Page } from '@keypad/protocol';
import type { Admin } from '../auth/callers.js';
import { Database } from '../database/database.js';
import { findDevice } from '../devices/device-records.js';
import type { InputOf } from '../http/endpoint.js';
import { pageOfJourneys, type JourneyRow } from '../keys/journey-records.js';
import { keyOf } from '../names/known-names.js';
import { NameStore } from '../names/name-store.js';

/** Who travels with what. The key service knows the folders only by their IDs, and asks the name service for their paths. */
@Injectable()
export class JourneysService {
  constructor(
    private readonly database: Database,
    private readonly names: NameStore,
  ) {}

  async list(admin: Admin, query: InputOf<'listJourneys'>['query']): Promise<Page<Journey>> {
    const { items, total } = await this.database.inSnapshot(admin.tenantId, async (tx) => {
      if (query.deviceId) await findDevice(tx, query.deviceId);
      return pageOfJourneys(tx, query);
    });
    const paths = admin.permissions.includes('reports:read') ? await this.#pathsOf(admin, items) : {};
    return {
      total,
      items: items.map(({ nodeIds, ...journey }) => ({
        ...journey,
        taken: nodeIds.map((id) => ({
          nodeId: id,
          path: paths[keyOf({ volumeId: journey.volumeId, id })] ?? null,
        })),
      })),
    };
  }

  /** The list is still of use while a name service that is run apart is away. */
  async #pathsOf({ tenantId }: Admin, journeys: JourneyRow[]): Promise<Record<string, string>> {
    const nodes = journeys.flatMap(({ volumeId, nodeIds }) => nodeIds.map((id) => ({ volumeId, id })));
    if (nodes.length === 0) return {};
    return this.names.pathsOf({ tenantId, nodes }).catch((error: unknown) => {
      if (error instanceof ServiceError && error.code === 'unavailable') return {};
      throw error;
    });
  }
}
