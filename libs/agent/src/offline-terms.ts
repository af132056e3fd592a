import { existsSync, readdirSync } from 'node:fs';
import path from 'node:path';
import { deviceClient, isTransient, type DeviceCredential } from '@keypad/keyring';
import { OfflineTerms, ServiceError, type Policy, type SealingKey } from '@keypad/protocol';
import { hasCode, hasUnsentSeals, readConfig } from '@keypad/volume';
import { z } from 'zod';
import type { Home } from './home.js';
import { tagOf } from './known-volumes.js';

const FOLDER = 'offline';
const ASK_LIMIT_MS = 5000;
/** With terms in hand, a volume does not wait long for newer ones before it opens. */
const RENEWAL_LIMIT_MS = 2000;
const RENEW_EVERY_MS = 3600_000;
const RETRY_MS = 10_000;
const DAY_MS = 86_400_000;
/**
 * The service keeps a sealing key for at least this long after it last gave it out. Past that it may be gone, if these terms came
 * back with an old image of the disk, and whatever was sealed to it would be lost.
 */
const SEALING_KEY_DAYS = 30;

/** `heardOn` counts days since the epoch, so that the file changes at most once a day. */
const DatedTerms = OfflineTerms.extend({ heardOn: z.int() });
type DatedTerms = z.infer<typeof DatedTerms>;

const today = () => Math.floor(Date.now() / DAY_MS);

/** What this device was last told about writing to one volume offline. It is kept in the device's state, to outlast a reboot. */
export class StoredTerms {
  readonly #name: string;
  readonly #marker: string;
  #terms: DatedTerms | undefined;
  #dueAt = -Infinity;

  constructor(
    private readonly home: Home,
    private readonly device: DeviceCredential,
    private readonly volumeId: string,
    private readonly folder: string,
  ) {
    this.#name = `${FOLDER}/${volumeId}.${device.deviceId}.json`;
    this.#marker = `${FOLDER}/${volumeId}.${tagOf(folder)}.unsent`;
    this.#terms = this.#read();
  }

  get policy(): Policy | undefined {
    return this.#terms?.policy;
  }

  get sealingKey(): SealingKey | undefined {
    const terms = this.#terms;
    if (!terms || terms.policy.offlineWriting === 'off' || today() >= terms.heardOn + SEALING_KEY_DAYS)
      return undefined;
    return terms.sealingKey ?? undefined;
  }

  get draftKey(): string | undefined {
    return this.#terms?.draftKey;
  }

  /** If the service is away or refuses, the terms stay as they were. */
  async renew(): Promise<void> {
    this.#dueAt = performance.now() + RENEW_EVERY_MS;
    const handedInBefore = this.#mayHaveUnsentSeals() ? undefined : this.#read()?.sealingKey?.keyId;
    try {
      const signal = AbortSignal.timeout(this.#terms ? RENEWAL_LIMIT_MS : ASK_LIMIT_MS);
      const body = { volumeId: this.volumeId, handedInBefore };
      this.#keep({ ...(await deviceClient(this.device).offlineTerms({ body }, signal)), heardOn: today() });
    } catch (error) {
      if (!(error instanceof ServiceError)) throw error;
      if (isTransient(error)) this.#dueAt = performance.now() + RETRY_MS;
    }
  }

  /** Takes the policy from a reply. It resolves once any newer terms are here. */
  async heard(policy: Policy): Promise<void> {
    const terms = this.#terms;
    // A companion of an earlier release does not pass the setting on.
    const merged = { ...terms?.policy, ...policy };
    const isSwitched = terms !== undefined && merged.offlineWriting !== terms.policy.offlineWriting;
    if (terms) this.#keep({ ...terms, policy: merged });
    if (isSwitched || performance.now() > this.#dueAt) await this.renew();
  }

  /**
   * The service destroys an old sealing key on this device's word that none of its seals is left. That word must cover every
   * copy of the volume that the device has written to, mounted or not, so each leaves a marker here.
   */
  noteUnsentSeals(hasAny: boolean): void {
    // Another process may have taken a newer key, and given that word, since this one began.
    if (hasAny) this.#terms = this.#read() ?? this.#terms;
    if (hasAny === (this.home.read(this.#marker) !== undefined)) return;
    unlessFull(() =>
      hasAny ? this.home.write(this.#marker, Buffer.alloc(0)) : this.home.remove(this.#marker),
    );
  }

  #mayHaveUnsentSeals(): boolean {
    // A portable drive's credential is used on many computers, and none of them can speak for the others.
    if (readConfig(this.folder).drive?.deviceId === this.device.deviceId) return true;
    const folder = path.join(this.home.folder, FOLDER);
    const isMarker = (name: string) => name.startsWith(this.volumeId) && name.endsWith('.unsent');
    return hasUnsentSeals(this.folder) || (existsSync(folder) && readdirSync(folder).some(isMarker));
  }

  #keep(terms: DatedTerms): void {
    if (JSON.stringify(terms) === JSON.stringify(this.#terms)) return;
    this.#terms = terms;
    unlessFull(() => this.home.writeJson(this.#name, terms));
  }

  /** A damaged file counts as none, and the next contact replaces it. */
  #read(): DatedTerms | undefined {
    try {
      return this.home.readJson(this.#name, DatedTerms, 'It will be fetched again.');
    } catch (error) {
      if (hasCode(error, 'bad-state')) return undefined;
      throw error;
    }
  }
}

/** The volume may lie on another disk than the device's state, and must stay usable when that one is full. */
function unlessFull(write: () => void): void {
  try {
    write();
  } catch (error) {
    if (!hasCode(error, 'ENOSPC', 'EDQUOT', 'EROFS')) throw error;
  }
}
