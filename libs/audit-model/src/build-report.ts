import { splitAttestations } from './attestations.js';
import { doubtsOf, limitsOf } from './doubts.js';
import type { Exposure } from './exposure.js';
import type { GapFindings } from './gaps.js';
import type { ReportInput } from './input.js';
import { MAX_JOURNEYS_SHOWN, type JourneyLeases } from './journeys.js';
import { Labeller } from './labels.js';
import { LogReading, type VolumeState } from './log-reading.js';
import type { LossWindow } from './loss-window.js';
import { isAttested } from './losses.js';
import {
  isoTime,
  STATUSES,
  type ExposedFile,
  type ExposureReport,
  type Journey,
  type ListedFile,
  type Status,
} from './report.js';
import { decideVerdict } from './verdict.js';

/** The exposure report. It does no I/O and reads no clock: the same logs always give the same report. */
export async function buildReport(input: ReportInput): Promise<ExposureReport> {
  const reading = new LogReading(input);
  for (const volume of input.volumes) await reading.read(volume);
  const gaps = reading.close();
  const writer = new ReportWriter(reading, gaps);
  const report = await writer.write();
  return reading.rules >= 2 ? writer.addVerdict(report) : report;
}

const compareText = (a: string, b: string) => Number(a > b) - Number(a < b);

function byPath(a: ListedFile, b: ListedFile): number {
  const unnamedLast = Number(a.path === null) - Number(b.path === null);
  return unnamedLast || compareText(a.path ?? '', b.path ?? '') || compareText(a.auditId, b.auditId);
}

const isNamed = ({ path }: ListedFile) => path !== null;

/** Why one key counts, in the loss that gives it the gravest status. */
interface Finding {
  auditId: string;
  exposure: Exposure;
  window: LossWindow;
}

const byGravity = (a: Finding, b: Finding) =>
  STATUSES.indexOf(a.exposure.status) - STATUSES.indexOf(b.exposure.status);

/** Lays out what was read as lists of files. */
class ReportWriter {
  readonly #input: ReportInput;
  readonly #hasVerdict: boolean;
  /** The labels of files that were not exposed, one item for each. */
  readonly #otherLabels: string[] = [];
  /** How many files are not exposed by any key, and yet cannot be called not exposed. */
  #onlyOverWebdav = 0;
  /** For each volume, the first key of the file that each later key continues. */
  readonly #continued = new Map<string, Map<string, string>>();
  /** The files of one release share the text of its time. */
  readonly #timeTexts = new Map<number, string>();

  constructor(
    private readonly reading: LogReading,
    private readonly gaps: GapFindings,
  ) {
    this.#input = reading.input;
    this.#hasVerdict = reading.rules >= 2;
  }

  async write(): Promise<ExposureReport> {
    const { device, lostAt, generatedAt } = this.#input;
    const { volumes, companions, activity, timeline, wasRestored, losses } = this.reading;
    const { files, notExposed } = await this.#classify();
    const servedOverWebdav = [...volumes]
      .flatMap(([volumeId, { history }]) =>
        [...history.overWebdav].map((auditId) => this.#list(volumeId, auditId)),
      )
      .filter(isNamed)
      .sort(byPath);
    const count = (status: Status) => files.filter((file) => file.status === status).length;
    return {
      version: 1,
      device: { ...device, revokedAt: device.revokedAt === null ? null : isoTime(device.revokedAt) },
      lostAt: isoTime(lostAt),
      generatedAt: isoTime(generatedAt),
      final:
        device.revokedAt !== null && !wasRestored && companions.every(({ state }) => state !== 'outstanding'),
      summary: {
        exposed: files.length,
        notExposed: notExposed.length,
        unnamed: files.filter((file) => file.path === null).length,
        servedOverWebdav: servedOverWebdav.length,
        hasGap: this.gaps.isAfterLoss || this.gaps.volumes.size > 0,
        byStatus: Object.fromEntries(STATUSES.map((status) => [status, count(status)])) as Record<
          Status,
          number
        >,
        byLabel: this.#countByLabel(files),
      },
      volumes: [...volumes].map(([volumeId, { keyLogSize, nameLogSize }]) => ({
        volumeId,
        keyLogSize,
        nameLogSize,
      })),
      companions: this.#hasVerdict
        ? companions.map((held) => ({ ...held, isVouched: losses.present.trustsCompanion(held.deviceId) }))
        : companions,
      timeline: timeline.finish(),
      files,
      notExposed,
      servedOverWebdav,
      movedFolders: [...volumes].flatMap(([volumeId, { names }]) =>
        [...names.folders.moves()].map((move) => ({ volumeId, ...move })),
      ),
      refusals: activity.refusals((volumeId, auditId) => this.#list(volumeId, auditId)),
      addresses: activity.addresses(),
      sinceLastBoot: await this.#sinceLastBoot(),
    };
  }

  /** Adds the verdict, and the decisions of people on which it rests. */
  addVerdict(report: ExposureReport): ExposureReport {
    const { present } = this.reading.losses;
    const { vouched = [], attested = [] } = present.incidents.at(-1) ?? {};
    const releasedToVouched = [...this.reading.volumes]
      .flatMap(([volumeId, { toVouched }]) =>
        [...toVouched].map(([auditId, deviceIds]) =>
          Object.assign(this.#list(volumeId, auditId), { deviceIds }),
        ),
      )
      .filter(isNamed)
      .sort(byPath);
    const { version, summary, files, notExposed } = report;
    const spareKeys = files.filter(({ isSpare }) => isSpare).length;
    const exposedFiles = files.length - spareKeys;
    const counts = { exposedFiles, totalFiles: exposedFiles + notExposed.length + this.#onlyOverWebdav };
    // The verdict comes first, for whoever opens the JSON to read it.
    const opening = { version, verdict: decideVerdict(counts, doubtsOf(this.reading, this.gaps, report)) };
    const knowsOffline = this.reading.rules >= 3;
    const journeys = this.reading.present.journeys.inTimeOrder();
    return {
      ...opening,
      ...(knowsOffline && {
        limits: limitsOf(this.reading),
        journeys: journeys.slice(0, MAX_JOURNEYS_SHOWN).map((journey) => this.#describeJourney(journey)),
      }),
      ...report,
      summary: {
        ...summary,
        spareKeys,
        releasedToVouched: releasedToVouched.length,
        ...(knowsOffline && { journeys: journeys.length }),
      },
      vouched: vouched
        .filter(({ deviceId }) => present.trustsCompanion(deviceId))
        .map(({ deviceId, at, by }) => ({ deviceId, at: isoTime(at), by })),
      ...splitAttestations(
        attested
          .filter(({ code }) => isAttested(present, code))
          .map(({ code, at, by }) => ({ code, at: isoTime(at), by })),
      ),
      releasedToVouched,
    };
  }

  async #classify(): Promise<{ files: ExposedFile[]; notExposed: ListedFile[] }> {
    const files: ExposedFile[] = [];
    const notExposed: ListedFile[] = [];
    for (const [volumeId, volume] of this.reading.volumes) {
      const { names, history } = volume;
      const labeller = new Labeller(this.#input.labels ?? [], names.folders.places());
      const layers = names.layers(history.handedInBeforeLoss());
      const continued = new Map(
        [...layers].flatMap(([first, keys]) => keys.slice(1).map((key) => [key, first])),
      );
      this.#continued.set(volumeId, continued);
      for (const first of new Set([...history.keys.keys(), ...names.auditIds()])) {
        await this.#input.pace?.();
        if (continued.has(first)) continue;
        const keys = layers.get(first) ?? [first];
        const [found, ...others] = keys
          .flatMap((key) => this.#worstExposure(volumeId, key, history.earliestUse(key)) ?? [])
          .sort(byGravity);
        const served = keys.find((key) => history.overWebdav.has(key));
        const auditId = found?.auditId ?? served ?? first;
        const labels = labeller.labelsOf(names.placementsOf(auditId));
        if (found) {
          const isSpare = this.#isSpare(volume, auditId);
          // V8 gives each object that begins with a spread, and then grows, a hidden class of its own. That doubles a report's memory.
          files.push({
            auditId,
            volumeId,
            ...names.describe(auditId),
            labels,
            ...this.#evidence(found),
            ...(isSpare && { isSpare }),
            ...(served !== undefined && { viaWebdav: true }),
            ...(found.exposure.onJourney && { onJourney: true }),
            ...(others.length > 0 && {
              otherKeys: others.map((other) => ({ auditId: other.auditId, status: other.exposure.status })),
            }),
          });
        } else if (!names.wasDeletedBeforeLoss(auditId) && !this.#isMadeElsewhere(volume, auditId)) {
          const file = this.#list(volumeId, auditId);
          if (!isNamed(file)) continue;
          if (this.#hasVerdict && file.viaWebdav) this.#onlyOverWebdav++;
          else {
            notExposed.push(file);
            this.#otherLabels.push(...labels);
          }
        }
      }
    }
    return {
      files: files.sort((a, b) => STATUSES.indexOf(a.status) - STATUSES.indexOf(b.status) || byPath(a, b)),
      notExposed: notExposed.sort(byPath),
    };
  }

  #describeJourney({
    journeyId,
    deviceId,
    volumeId,
    nodeIds,
    startedAt,
    endsAt,
    releases,
  }: JourneyLeases): Journey {
    const volume = this.reading.volumes.get(volumeId) as VolumeState;
    const continued = this.#continued.get(volumeId);
    const keys = new Set(
      releases.flatMap(({ auditIds }) => auditIds.map((key) => continued?.get(key) ?? key)),
    );
    const spareKeys = [...keys].filter((auditId) => this.#isSpare(volume, auditId)).length;
    return {
      journeyId,
      deviceId,
      volumeId,
      paths: [...nodeIds].map((nodeId) => volume.names.placeOf(nodeId)),
      startedAt: isoTime(startedAt),
      endsAt: isoTime(endsAt),
      files: keys.size - spareKeys,
      spareKeys,
    };
  }

  #isSpare({ history, names }: VolumeState, auditId: string): boolean {
    return this.#hasVerdict && history.wasNeverAskedFor(auditId) && names.pathOf(auditId) === null;
  }

  /** What a vouched device has made since the loss, as by re-keying, was not among the lost device's files. */
  #isMadeElsewhere({ history, names }: VolumeState, auditId: string): boolean {
    const key = history.keys.get(auditId);
    const { present } = this.reading.losses;
    return (
      key !== undefined &&
      present.wasWithOwner(key.madeBy, key.madeAt) &&
      names.wasFirstNamedAfterLoss(auditId)
    );
  }

  #countByLabel(files: ExposedFile[]): ExposureReport['summary']['byLabel'] {
    const exposedLabels = files.flatMap((file) => file.labels);
    return (this.#input.labels ?? []).map(({ name }) => {
      const count = (labels: string[]) => labels.filter((label) => label === name).length;
      return { label: name, exposed: count(exposedLabels), notExposed: count(this.#otherLabels) };
    });
  }

  #worstExposure(volumeId: string, auditId: string, madeAt?: number): Finding | undefined {
    let worst: Finding | undefined;
    for (const window of this.reading.windows) {
      const exposure = window.exposureOf(volumeId, auditId, madeAt);
      if (!exposure) continue;
      const finding = { auditId, exposure, window };
      if (!worst || byGravity(finding, worst) < 0) worst = finding;
    }
    return worst;
  }

  #evidence({ exposure, window }: Finding) {
    const lostDevice = this.#input.device.deviceId;
    return {
      status: exposure.status,
      releases: exposure.releases,
      firstReleaseAt: this.#timeText(exposure.firstAt),
      lastReleaseAt: this.#timeText(exposure.lastAt),
      releasedToLostDevice: exposure.deviceIds.includes(lostDevice),
      releasedToOtherDevices: exposure.deviceIds.filter((deviceId) => deviceId !== lostDevice),
      addresses: exposure.addresses,
      hints: exposure.hints,
      earlierLossAt: window === this.reading.present ? null : isoTime(window.loss.lostAt),
    };
  }

  #timeText(at: number | null): string | null {
    if (at === null) return null;
    const text = this.#timeTexts.get(at) ?? isoTime(at);
    this.#timeTexts.set(at, text);
    return text;
  }

  async #sinceLastBoot(): Promise<ExposureReport['sinceLastBoot']> {
    const boot = this.reading.present.boots.latestOf(this.#input.device.deviceId);
    if (!boot) return null;
    const files: ListedFile[] = [];
    for (const [volumeId, volume] of this.reading.volumes) {
      for (const [auditId, { openedAt }] of volume.history.keys) {
        await this.#input.pace?.();
        if (openedAt >= boot.bootedAt && !this.#isSpare(volume, auditId))
          files.push(this.#list(volumeId, auditId));
      }
    }
    const { zeroesFreedPages, swap } = boot.claim;
    return { bootedAt: isoTime(boot.bootedAt), zeroesFreedPages, swap, files: files.sort(byPath) };
  }

  #list(volumeId: string, auditId: string): ListedFile {
    const { names, history } = this.reading.volumes.get(volumeId) as VolumeState;
    const file: ListedFile = { auditId, volumeId, path: names.pathOf(auditId) };
    if (history.overWebdav.has(auditId)) file.viaWebdav = true;
    if (!this.#hasVerdict || !names.mayHaveOtherPaths(auditId)) return file;
    const { otherPaths, laterPaths } = names.describe(auditId);
    if (otherPaths.length > 0) file.otherPaths = otherPaths;
    if (laterPaths.length > 0) file.laterPaths = laterPaths;
    return file;
  }
}
