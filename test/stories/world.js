import { ServiceError } from '@keypad/protocol';
import { seeded } from '../support/seeded.js';

/** The service may turn a request down in a story, but never with one of these. */
const FAULTS = ['internal', 'unavailable', 'invalid-request', 'unreachable', 'bad-reply'];

export const namesOf = (things) => things.map(({ name }) => name).join(', ') || 'nothing';

/**
 * What has physically happened in one story. It knows nothing of logs or reports. Times that end in `At` are step
 * numbers, and `lostTime` is the only one from a clock.
 */
export class World {
  machines = [];
  /** Enrollments of computers. Each has its `processes`, whose `held` maps a lease to the keys in memory. */
  devices = [];
  /** Each serves one laptop and one volume. Its `hoard` maps a lease to the keys on its disk. */
  companions = [];
  volumes = [];
  /** Each has its `loot`: the keys that the thief could hold, and through which device or companion. */
  thefts = [];
  /** One for each revocation that the service accepted. */
  incidents = [];
  restores = [];
  now = 0;
  lines = [];
  /** The kinds of step that took effect, and the kinds of outcome that were checked. */
  reached = new Set();
  #counts = new Map();

  constructor(seed) {
    this.random = seeded(seed);
    // The first numbers of neighbouring seeds are alike.
    for (let skipped = 0; skipped < 5; skipped++) this.random();
  }

  chance(probability) {
    return this.random() < probability;
  }

  newName(noun) {
    this.#counts.set(noun, (this.#counts.get(noun) ?? 0) + 1);
    return `${noun}${this.#counts.get(noun)}`;
  }

  tell(sentence) {
    this.lines.push(`${String(this.now).padStart(4)}. ${sentence}`);
  }

  /** Runs one step, which gives the sentence that tells of it. A refusal ends the step where it stands. */
  async take(step, actor, ...more) {
    this.now++;
    try {
      this.tell(`${actor.name}: ${await step.act(this, actor, ...more)}`);
      this.reached.add(step.kind);
      return true;
    } catch (error) {
      if (!(error instanceof ServiceError) || FAULTS.includes(error.code)) throw error;
      this.tell(`${actor.name}: "${step.kind}" is refused (${error.code})`);
      this.reached.add(`refused: ${error.code}`);
      return false;
    }
  }

  /** Runs the step for everyone who can take it. */
  async takeForAll(step, fits = () => true) {
    for (const actor of step.actors(this).filter(fits)) await this.take(step, actor);
  }

  /** Runs up to `most` steps, chosen by weight among those that somebody can take. */
  async improvise(steps, most) {
    for (let left = this.random.below(most + 1); left > 0; left--) {
      const possible = steps.filter((step) => step.actors(this).length > 0);
      const step = this.random.pick(possible.flatMap((one) => Array(one.weight).fill(one)));
      if (step) await this.take(step, this.random.pick(step.actors(this)));
    }
  }

  /** Whether a restore has made the service forget that step. */
  isForgotten(at) {
    return this.restores.some((restore) => restore.backupAt < at && at < restore.at);
  }

  openIncidentOf(device) {
    return this.incidents.find((incident) => incident.device === device && !incident.recoveredAt);
  }

  /** The theft in whose hands a device or a companion is now, if any. */
  thiefOf(holder) {
    return this.thefts.find((theft) => !theft.returnedAt && theft.holders.includes(holder));
  }

  /** Notes that keys have reached a device or a companion. If it is stolen, they have reached the thief. */
  give(holder, keys) {
    holder.givenAt.push(this.now);
    this.thiefOf(holder)?.loot.push(...keys.map((key) => ({ key, through: holder })));
  }

  /** The keys that the service's reply names. Those that are new belong to no file yet. */
  keysIn(volume, { auditIds }) {
    for (const auditId of auditIds)
      if (!volume.keys.has(auditId))
        volume.keys.set(auditId, { name: this.newName('key'), auditId, volume, madeAt: this.now });
    return auditIds.map((auditId) => volume.keys.get(auditId));
  }

  /** A key that was born offline has no `madeAt` until its seal is handed in. */
  pickFile(volume) {
    const files = [...volume.keys.values()].filter(({ isFile, madeAt }) => isFile && madeAt);
    const known = files.filter(({ madeAt }) => !this.isForgotten(madeAt));
    return this.random.pick(known.length > 0 ? known : files);
  }
}

/** Makes a table of steps from `kind: [weight, actors, act]`. */
export const stepsOf = (table) =>
  Object.fromEntries(
    Object.entries(table).map(([kind, [weight, actors, act]]) => [kind, { kind, weight, actors, act }]),
  );
