import type { JourneyClaim } from './entries.js';
import type { Release } from './exposure.js';

/** A thief can begin journeys at will. Their files are all listed, but only the first few are described. */
export const MAX_JOURNEYS_SHOWN = 20;
const MAX_PLACES_SHOWN = 64;

export interface JourneyLeases {
  journeyId: string;
  deviceId: string;
  volumeId: string;
  startedAt: number;
  endsAt: number;
  nodeIds: Set<string>;
  releases: Release[];
}

/** Gathers, by journey, the leases that count against one loss. */
export class Journeys {
  readonly #journeys = new Map<string, JourneyLeases>();

  constructor(private readonly lostAt: number) {}

  add(volumeId: string, release: Release, { journeyId, nodeIds }: JourneyClaim): void {
    const { deviceId, at, lifetimeMs } = release;
    // A thief knows the ID of the owner's journey, and must not be able to change what is said of it.
    const key = [volumeId, deviceId, journeyId, at < this.lostAt].join('/');
    const journey = this.#journeys.get(key) ?? {
      ...{ journeyId, deviceId, volumeId, startedAt: at, endsAt: at },
      ...{ nodeIds: new Set<string>(), releases: [] },
    };
    this.#journeys.set(key, journey);
    journey.startedAt = Math.min(journey.startedAt, at);
    journey.endsAt = Math.max(journey.endsAt, at + lifetimeMs);
    journey.releases.push(release);
    for (const nodeId of nodeIds) if (journey.nodeIds.size < MAX_PLACES_SHOWN) journey.nodeIds.add(nodeId);
  }

  inTimeOrder(): JourneyLeases[] {
    return [...this.#journeys.values()].sort((a, b) => a.startedAt - b.startedAt);
  }
}
