import { setTimeout as sleep } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import { ExposureReport } from '@keypad/audit-model';
import { gist } from '../support/losses.js';
import { verify } from '../support/reports.js';
import { FLEET_STEPS, INCIDENT_STEPS } from './admin-steps.js';
import { COMPANION_STEPS } from './companion-steps.js';
import { mayBeWriting } from './computers.js';
import { OFFLINE_LIES, OFFLINE_READS, OFFLINE_STEPS } from './offline-steps.js';
import { faultsOf } from './oracle.js';
import { OWNER_STEPS, working } from './owner-steps.js';
import { THEFT_STEPS, THIEF_LIES, THIEF_READS } from './thief-steps.js';
import { World } from './world.js';

export const STEPS = {
  ...OWNER_STEPS,
  ...COMPANION_STEPS,
  ...OFFLINE_STEPS,
  ...FLEET_STEPS,
  ...INCIDENT_STEPS,
  ...THEFT_STEPS,
  ...THIEF_LIES,
  ...THIEF_READS,
  ...OFFLINE_LIES,
  ...OFFLINE_READS,
};

/** How often the database is backed up and then restored, for all stories at once. */
export const RESTORES = 2;
const ADMINISTRATOR = { name: 'the administrator' };
const all = (...tables) => tables.flatMap(Object.values);

/** One tenant's life, in scenes. Its seed, or else a plot, decides every step and where each backup and restore falls. */
export class Story {
  #played = 0;

  constructor(seed, installation, plot = undefined) {
    const world = new World(plot ? 0 : seed);
    Object.assign(this, { seed, installation, world });
    if (plot) this.#follow(plot);
    else this.#invent();
  }

  #invent() {
    const { world } = this;
    // With every kind of step in every story, no loss would be clean, and one exposure would hide the lack of another.
    this.isOrderly = world.chance(0.35);
    this.hasCompanions = world.chance(0.45);
    this.worksOffline = world.chance(0.5);
    this.everyday = all(
      OWNER_STEPS,
      this.hasCompanions ? COMPANION_STEPS : {},
      this.worksOffline ? OFFLINE_STEPS : {},
    );
    const loss = [
      this.#live,
      this.#live,
      this.#steal,
      this.#revoke,
      this.#respond,
      this.#judgeLast,
      this.#carryOn,
    ];
    const losses = world.random.pick([1, 2, 2, 2, 3]);
    this.scenes = [this.#begin, ...Array(losses).fill(loss).flat().slice(0, -2), this.#judgeAll];
    this.pauses = this.#choosePauses();
  }

  /** Plays on until the next backup or restore is due, or else to the end. */
  async play() {
    const until = this.pauses.shift() ?? this.scenes.length;
    try {
      while (!this.failure && this.#played < until) await this.scenes[this.#played++].call(this);
    } catch (error) {
      this.#fail(error.stack);
    }
  }

  noteBackup() {
    this.backupAt = ++this.world.now;
    if (this.isUnderWay()) this.world.tell('THE DATABASE IS BACKED UP');
  }

  noteRestore() {
    const { world, backupAt } = this;
    if (!this.isUnderWay()) return;
    world.restores.push({ backupAt, at: ++world.now });
    world.tell('THE DATABASE IS RESTORED');
    for (const { declaredAt, vouchedAt } of world.incidents)
      for (const answers of [declaredAt, vouchedAt])
        for (const [holder, at] of answers) if (at > backupAt) answers.delete(holder);
    if (world.incidents.some(({ revokedAt }) => revokedAt > backupAt))
      world.reached.add('a forgotten revocation');
    this.scenes.splice(this.#played, 0, this.#readmit);
    this.pauses = this.pauses.map((pause) => pause + 1);
  }

  isUnderWay() {
    return this.#played > 0 && !this.failure;
  }

  #follow(plot) {
    const { world } = this;
    const sceneOf = (steps) => async () => {
      for (const [kind, name, ...choices] of steps) {
        const actors =
          kind === 'return'
            ? world.thefts
            : [...world.machines, ...world.devices, ...world.companions, ...world.incidents];
        const actor = actors.find((one) => one.name === name);
        if (!(await world.take(STEPS[kind], actor, ...choices)))
          throw new Error('A step of the plot was refused');
      }
    };
    this.scenes = [this.#setUp, ...plot.map(sceneOf), this.#judgeAll];
    this.pauses = [...Array(2 * RESTORES - 2).fill(0), ...(plot.length > 1 ? [2, 3] : [0, 0])];
  }

  /** A pair that falls before the first scene leaves the story alone, as its tenant does not exist yet. */
  #choosePauses() {
    const { random } = this.world;
    const last = this.scenes.length - 1;
    const count = random.pick([0, 1, 1, 1, 2]);
    const starts = Array.from({ length: count }, () => 1 + random.below(last - 1)).sort((a, b) => a - b);
    const pauses = starts.flatMap((start, index) => [
      start,
      Math.min(start + 1 + random.below(2), starts[index + 1] ?? last),
    ]);
    return [...Array(2 * (RESTORES - count)).fill(0), ...pauses];
  }

  #fail(what) {
    this.failure ??= [`Story ${this.seed}: ${what}`, ...this.world.lines].join('\n');
  }

  #isCareful() {
    return this.isOrderly || this.world.chance(0.4);
  }

  async #setUp() {
    const { world } = this;
    world.tenant = await this.installation.running.newTenant(`Story ${this.seed}`);
    // Leases then run out in the course of the story.
    if (world.chance(0.5)) await world.tenant.api.setPolicy({ body: { keyLifetimeMs: 1000 } });
    await world.take(STEPS['first laptop'], ADMINISTRATOR);
  }

  async #begin() {
    const { world } = this;
    await this.#setUp();
    await world.improvise(all(FLEET_STEPS), 2);
    if (this.hasCompanions) await world.take(STEPS.pair, world.random.pick(working(world)));
    if (this.worksOffline) await world.takeForAll(STEPS['mount to write']);
  }

  async #live() {
    if (this.world.chance(0.2)) await this.world.improvise(all(FLEET_STEPS), 1);
    await this.world.improvise(this.everyday, 6);
  }

  async #readmit() {
    const { world } = this;
    await world.take(STEPS.readmit, ADMINISTRATOR);
    // Every revoked laptop tries its luck.
    await world.takeForAll(STEPS['thief reads'], (device) => world.openIncidentOf(device));
  }

  async #steal() {
    const { world } = this;
    const machine = world.random.pick(STEPS.theft.actors(world));
    if (!machine) return;
    if (this.#isCareful()) await this.#tidyUp(machine);
    await world.take(STEPS.theft, machine, !this.isOrderly && world.chance(0.4));
    this.thievery = all(
      THIEF_LIES,
      OFFLINE_LIES,
      ...(!this.isOrderly && world.chance(0.6) ? [THIEF_READS, OFFLINE_READS] : []),
    );
    await world.improvise(this.thievery, 3);
    await world.improvise(this.everyday, 2);
  }

  async #tidyUp(machine) {
    const { world } = this;
    const isOnIt = (actor) => (actor.laptop ?? actor).machine === machine;
    await world.takeForAll(STEPS.wake, (sleeper) => sleeper === machine);
    await world.takeForAll(
      STEPS.mount,
      (device) =>
        isOnIt(device) &&
        device.processes.some((one) => one.hasEnded && (one.owed.size > 0 || mayBeWriting(world, one))),
    );
    for (const kind of ['end the gap', 'lock', "end a companion's gap", 'hand in the log'])
      await world.takeForAll(STEPS[kind], isOnIt);
  }

  async #revoke() {
    const { world } = this;
    const device = world.random.pick(
      STEPS.revoke
        .actors(world)
        .filter((one) => world.thiefOf(one) === world.thefts.at(-1) && one.grants?.length > 0),
    );
    if (device) await world.take(STEPS.revoke, device, this.isOrderly || world.chance(0.85));
  }

  async #respond() {
    const { world, thievery } = this;
    const incident = world.incidents.find(({ theft }) => theft === world.thefts.at(-1));
    if (incident && world.chance(0.5)) await world.take(STEPS.replacement, incident);
    await world.improvise([...thievery, ...all(INCIDENT_STEPS)], 4);
    await world.improvise(this.everyday, 4);
    if (!this.#isCareful()) return;
    for (const kind of ['revoke', 'declare other machines', 'hand in the log'])
      await world.takeForAll(STEPS[kind]);
    for (const asked of STEPS.vouch.actors(world)) await world.take(STEPS.vouch, asked, true);
  }

  /** A lazy administrator, who gave no time of loss, asks for no report either. */
  async #judgeLast() {
    const { incidents, thefts } = this.world;
    for (const incident of incidents.filter(({ theft, isTimed }) => theft === thefts.at(-1) && isTimed))
      if (incident.device.machine) await this.#judge(incident);
  }

  async #judgeAll() {
    for (const incident of this.world.incidents.toReversed())
      if (incident.device.machine && !incident.recoveredAt) await this.#judge(incident);
  }

  async #carryOn() {
    const { world } = this;
    const theft = world.thefts.at(-1);
    const incidents = world.incidents.filter((incident) => incident.theft === theft && !incident.recoveredAt);
    const [first] = incidents;
    if (!first) return;
    const ending = world.random.pick(['enroll anew', 'recover', 'replacement']);
    if (ending !== 'replacement') await world.take(STEPS.return, theft);
    if (ending === 'recover') for (const incident of incidents) await world.take(STEPS.recover, incident);
    else if (ending === 'enroll anew' || working(world).length === 0) await world.take(STEPS[ending], first);
  }

  async #judge(incident) {
    const { world } = this;
    const { device, theft } = incident;
    const params = { reportId: await this.#finishedReport(device, theft.lostTime) };
    incident.isTimed = true;
    const exported = (format) => world.tenant.api.exportReport({ params, query: { format } });
    const report = ExposureReport.parse(JSON.parse(Buffer.from(await exported('json'))));
    const { verdict, files } = report;
    const nameOf = ({ auditId }) =>
      world.volumes.find(({ keys }) => keys.has(auditId))?.keys.get(auditId).name;
    world.now++;
    world.tell(
      `THE REPORT on ${device.name} is "${gist(report)}", and lists ${files.map((file) => `${nameOf(file)} (${file.status})`).join(', ') || 'nothing'}`,
    );
    for (const outcome of [
      verdict.kind,
      ...verdict.caveats.map(({ code }) => code),
      ...files.map(({ status }) => status),
    ])
      world.reached.add(outcome);

    const faults = faultsOf(world, incident, report);
    const { conclusion } = await verify(await exported('bundle'));
    if (!isDeepStrictEqual(conclusion, verdict))
      faults.push(`Its bundle says "${gist({ verdict: conclusion })}"`);
    if (verdict.kind === 'clear' && (await this.#thiefCanStillRead(theft)))
      faults.push('It is clear, and the thief can still get keys');
    if (faults.length > 0)
      this.#fail(`the report on ${device.name} is wrong. ${[...new Set(faults)].join('. ')}.`);
  }

  /** It asks seldom, because the stories share one queue and eager polling would starve it. */
  async #finishedReport({ deviceId }, lostAt) {
    const { api } = this.world.tenant;
    let job = await api.requestReport({ params: { deviceId }, body: { lostAt } });
    for (let pauseMs = 200; job.state === 'pending'; pauseMs = Math.min(2 * pauseMs, 1000)) {
      await sleep(pauseMs);
      job = await api.getReport({ params: { reportId: job.reportId } });
    }
    if (job.state !== 'finished')
      throw new Error(`The report failed.\n${this.installation.running.output()}`);
    return job.reportId;
  }

  async #thiefCanStillRead(theft) {
    const before = theft.loot.length;
    await this.world.takeForAll(STEPS['thief reads'], (device) => this.world.thiefOf(device) === theft);
    return theft.loot.length > before;
  }
}
