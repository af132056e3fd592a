import { Activity } from './activity.js';
import { Companions } from './companions.js';
import { DiskTraces } from './disk-traces.js';
import type { KeyEntry } from './entries.js';
import { Gaps, type GapFindings } from './gaps.js';
import { rulesOf, type ReportInput, type Rules, type VolumeLogs } from './input.js';
import { KeyHistory } from './key-history.js';
import { LossWindow } from './loss-window.js';
import { lossesOf, type Losses } from './losses.js';
import { NameHistory } from './name-history.js';
import type { ExposureReport } from './report.js';
import { TimelineBuilder } from './timeline.js';

export interface VolumeState {
  names: NameHistory;
  history: KeyHistory;
  /** For each key that went to a vouched device since the loss, those devices. */
  toVouched: Map<string, string[]>;
  keyLogSize: number;
  nameLogSize: number;
}

/** Reads the logs of a report once, and keeps all that they say about its losses. */
export class LogReading {
  readonly rules: Rules;
  readonly losses: Losses;
  readonly present: LossWindow;
  /** The present loss first, then the earlier ones. */
  readonly windows: LossWindow[];
  readonly volumes = new Map<string, VolumeState>();
  readonly companions: ExposureReport['companions'] = [];
  readonly activity = new Activity();
  readonly timeline: TimelineBuilder;
  readonly traces: DiskTraces;
  /** Devices that a key log shows as revoked, and of whose loss it has no record. */
  readonly unrecordedLosses = new Set<string>();
  /** The lost device was restored after its last revocation. */
  wasRestored = false;
  readonly #gaps: Map<LossWindow, Gaps>;

  constructor(readonly input: ReportInput) {
    this.rules = rulesOf(input);
    this.losses = lossesOf(input);
    this.timeline = new TimelineBuilder(input.device.deviceId, input.lostAt, this.rules >= 3);
    this.present = new LossWindow(this.losses.present, this.rules);
    this.traces = new DiskTraces(this.losses.present, this.present.boots);
    this.windows = [this.present, ...this.losses.earlier.map((loss) => new LossWindow(loss, this.rules))];
    // By the first rules, every gap after a loss counts against it, however long ago that loss ended.
    const countsEveryGap = (window: LossWindow) => window === this.present || this.rules < 2;
    this.#gaps = new Map(
      this.windows.map((window) => [window, new Gaps(window.loss, countsEveryGap(window))]),
    );
  }

  async read(logs: VolumeLogs): Promise<void> {
    const { volumeId } = logs;
    const { lostAt, pace } = this.input;
    const volume: VolumeState = {
      names: new NameHistory(lostAt, this.rules >= 2),
      history: new KeyHistory(this.losses.present, this.rules >= 3),
      toVouched: new Map(),
      keyLogSize: 0,
      nameLogSize: 0,
    };
    this.volumes.set(volumeId, volume);
    const companions = new Companions(this.losses);
    const windows = this.windows.filter(({ loss }) => loss.covers(volumeId));

    await this.#readKeyLog(logs, volume, companions, windows);
    for (const window of windows) {
      for (const entry of companions.served(window.loss)) {
        if (window === this.present) this.#note(volumeId, volume, entry);
        window.add(volumeId, entry);
        await pace?.();
      }
      for (const release of companions.hoarded(window.loss)) window.expose(volumeId, 'hoarded', release);
    }
    this.companions.push(...companions.states(this.losses.present).map((state) => ({ ...state, volumeId })));

    const loggedAt = companions.namesLoggedAt(this.losses.present);
    for await (const entry of logs.nameLog) {
      volume.nameLogSize++;
      volume.names.add({ ...entry, at: Math.min(entry.at, loggedAt.get(entry.hash) ?? Infinity) });
      await pace?.();
    }
  }

  /** Call once, after the last volume. Gives the gaps that bear on the present loss. */
  close(): GapFindings {
    for (const { history } of this.volumes.values())
      history.settleWebdav((deviceId) =>
        this.rules >= 2 ? this.traces.isOnLostMachine(deviceId) : deviceId === this.input.device.deviceId,
      );
    const [present] = [...this.#gaps].map(([window, gaps]) => {
      window.close();
      const isPresent = window === this.present;
      const restores = [
        ...window.loss.incidents.flatMap((incident) => incident.restores),
        ...(this.input.restores ?? []).filter((at) => at >= this.input.lostAt),
      ];
      const found = this.rules >= 2 ? gaps.findings(window.boots, restores) : gaps.afterLoss(restores);
      // Of a key that was made after a gap, the log has the whole story. That is enough for a loss that is history.
      for (const [volumeId, at] of found.volumes)
        window.markUnknown(volumeId, isPresent || this.rules < 2 ? Infinity : at);
      return found;
    });
    return present as GapFindings;
  }

  async #readKeyLog(
    { volumeId, keyLog, incidents = [], rebuiltAt = -1 }: VolumeLogs,
    volume: VolumeState,
    companions: Companions,
    windows: LossWindow[],
  ): Promise<void> {
    const gaps = windows.flatMap((window) => this.#gaps.get(window) ?? []);
    // A tree that was begun anew is a gap at that time, whether or not an entry says so.
    let rebuilding: KeyEntry | undefined =
      rebuiltAt >= 0 ? { kind: 'gap', seq: -1, at: rebuiltAt } : undefined;
    const passTime = (at: number) => {
      if (!rebuilding || at < rebuilding.at) return;
      for (const tracker of gaps) tracker.add(volumeId, rebuilding);
      for (const window of windows) window.add(volumeId, rebuilding);
      rebuilding = undefined;
    };
    let wasRestored = false;
    for await (const entry of keyLog) {
      passTime(entry.at);
      if (entry.seq !== volume.keyLogSize++) volume.history.hasHoles = true;
      if (entry.kind === 'revocation' || entry.kind === 'restoration') {
        if (entry.deviceId === this.input.device.deviceId) wasRestored = entry.kind === 'restoration';
        if (!incidents.some(({ deviceId }) => deviceId === entry.deviceId))
          this.unrecordedLosses.add(entry.deviceId);
      }
      this.#note(volumeId, volume, entry);
      for (const tracker of gaps) tracker.add(volumeId, entry);
      if (!companions.take(entry)) for (const window of windows) window.add(volumeId, entry);
      await this.input.pace?.();
    }
    passTime(Infinity);
    this.wasRestored ||= wasRestored;
  }

  #note(volumeId: string, { history, toVouched }: VolumeState, entry: KeyEntry): void {
    const { present } = this.losses;
    history.add(entry);
    this.traces.add(entry);
    if (entry.kind !== 'release' || !present.wasWithOwner(entry.deviceId, entry.at)) {
      this.timeline.add(entry);
      if (entry.at >= present.lostAt) this.activity.add(volumeId, entry);
    } else if (entry.at >= present.lostAt && !entry.isHoard) {
      for (const auditId of entry.auditIds) {
        const deviceIds = toVouched.get(auditId) ?? [];
        if (!deviceIds.includes(entry.deviceId)) toVouched.set(auditId, [...deviceIds, entry.deviceId]);
      }
    }
  }
}
