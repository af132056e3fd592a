import { deviceClient, isTransient } from '@keypad/keyring';
import { accessRefusal, journeyRefusal, ServiceError, type OfflineTerms } from '@keypad/protocol';
import { hasCode, readConfig } from '@keypad/volume';
import { AgentError } from '../errors.js';
import type { OpenVolume } from '../open-volume.js';
import type { JourneyAnswers, JourneyRequest } from './requests.js';
import { FileSelector } from './select-files.js';

const SERVICE_LIMIT_MS = 10_000;

/** The terms are asked for anew each time: the service cannot check labels itself, as it sees no names. */
async function termsOf({ keyring, device, volumeId }: OpenVolume): Promise<OfflineTerms> {
  try {
    const access = await keyring.checkAccess();
    if (access !== 'granted') throw accessRefusal(access, { deviceId: device.deviceId, volumeId });
    return await deviceClient(device).offlineTerms(
      { body: { volumeId } },
      AbortSignal.timeout(SERVICE_LIMIT_MS),
    );
  } catch (error) {
    if (hasCode(error, 'not-found'))
      throw new AgentError(
        'unsupported',
        'The service is of a release that has no journeys',
        'Ask an administrator to upgrade it.',
      );
    if (!(error instanceof ServiceError) || !isTransient(error)) throw error;
    throw new ServiceError(
      error.code,
      error.message,
      'A journey begins online. Connect to a network, and try again.',
    );
  }
}

/** The release gate decides. Asking here as well spares the user a walk and a question that could lead to nothing. */
function checkTerms({ volume }: OpenVolume, { journeyMs }: OfflineTerms, lengthMs: number): void {
  if (readConfig(volume.nodes.layout.folder).requiresPresence) throw journeyRefusal.requiresPresence();
  if (journeyMs === 0)
    throw new AgentError(
      'forbidden',
      'This device may not take folders offline: its policy forbids that, or it may have keys only in some networks',
      'Ask an administrator.',
    );
  if (lengthMs > journeyMs) throw journeyRefusal.tooLong(journeyMs);
}

/** A mount's side of `keypad offline`. */
export class MountJourneys {
  readonly #paths = new Map<string, string[]>();

  constructor(
    private readonly open: OpenVolume,
    private readonly mountPoint: string,
    private readonly isClosing: () => boolean,
  ) {}

  /** By the ID of each journey that runs, the paths that were named for it. */
  get paths(): Record<string, string[]> {
    const { journeys } = this.open.keyring.status();
    return Object.fromEntries(journeys.map(({ journeyId }) => [journeyId, this.#paths.get(journeyId) ?? []]));
  }

  /** Beginning looks at the folders again, because the user may have taken a while to agree to the plan. */
  async answer(wish: JourneyRequest, hangUp: AbortSignal): Promise<JourneyAnswers[keyof JourneyAnswers]> {
    const { keyring, volume } = this.open;
    if (wish.request === 'end-journeys') return keyring.endJourneys();
    const checkWanted = () => {
      hangUp.throwIfAborted();
      if (this.isClosing())
        throw new AgentError('not-mounted', `${this.mountPoint} was unmounted meanwhile`, 'Mount it again.');
    };
    const { paths, lengthMs } = wish;
    const terms = await termsOf(this.open);
    checkWanted();
    checkTerms(this.open, terms, lengthMs);
    const selector = new FileSelector(volume, this.mountPoint, terms.excludedLabels, checkWanted);
    const { nodeIds, files, ...rest } = await selector.select(paths);
    // Spare keys serve only new files in a folder, and a report has a caveat for as long as a device holds any.
    const spareKeys = rest.singleFiles === paths.length ? 0 : wish.spareKeys;
    const plan = { ...rest, files: files.length, spareKeys, isShared: volume.sharing.isShared };
    if (wish.request === 'plan-journey') return plan;

    checkWanted();
    const { missing, ...journey } = await keyring.beginJourney({
      nodeIds,
      auditIds: files.flat(),
      lengthMs,
      spareKeys,
      checkWanted,
    });
    this.#paths.set(journey.journeyId, paths);
    const lacking = new Set(missing);
    const withoutKey = files.filter((auditIds) => auditIds.some((auditId) => lacking.has(auditId))).length;
    return { ...plan, ...journey, files: files.length - withoutKey, withoutKey };
  }
}
