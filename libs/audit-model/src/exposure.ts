import type { Hint, ReleaseEvent } from './entries.js';
import { STATUSES, type Status } from './report.js';
import { SharedLists } from './shared-lists.js';

export type Release = ReleaseEvent & { at: number };

// A thief chooses hints freely, so one file keeps only the first few.
const MAX_HINTS = 8;

/** What the exposures of one loss have in common. */
export class ExposureLists {
  readonly texts = new SharedLists<string>((text) => text);
  readonly hints = new SharedLists<Hint>(({ reason, process }) =>
    process === undefined ? reason : `${reason} ${process}`,
  );
}

/** Why one file's key counts as exposed. */
export class Exposure {
  releases = 0;
  onJourney = false;
  firstAt: number | null = null;
  lastAt: number | null = null;
  deviceIds: string[];
  addresses: string[];
  hints: Hint[];

  constructor(
    public status: Status,
    private readonly lists: ExposureLists,
  ) {
    this.deviceIds = this.addresses = lists.texts.empty;
    this.hints = lists.hints.empty;
  }

  add(status: Status, { at, deviceId, address }: Release, hint: Hint): void {
    if (STATUSES.indexOf(status) < STATUSES.indexOf(this.status)) this.status = status;
    this.releases++;
    this.firstAt = Math.min(at, this.firstAt ?? at);
    this.lastAt = Math.max(at, this.lastAt ?? at);
    const { texts, hints } = this.lists;
    this.deviceIds = texts.including(this.deviceIds, deviceId);
    this.addresses = texts.including(this.addresses, address);
    if (this.hints.length < MAX_HINTS) this.hints = hints.including(this.hints, hint);
  }
}
