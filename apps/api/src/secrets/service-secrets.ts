import { AuthenticationError, deriveKey, frame, mac, Secret, SigningKey } from '@keypad/crypto';
import type { ChannelAddress } from '@keypad/protocol/node';
import type pg from 'pg';
import { NoteKeys } from './note-keys.js';
import type { RootKeys } from './root-key.js';

const NAMES = ['identity', 'channels', 'name-locks', 'checkpoints'] as const;

export interface StoredSecret {
  name: string;
  wrapped: Buffer;
  startsAt: string | Date;
}

export const SELECT_SECRETS =
  'SELECT name, wrapped, starts_at AS "startsAt" FROM service_secrets ORDER BY length(name), name';

/** Returns its plain value, or undefined if the name is taken. */
export async function addServiceSecret(
  owner: pg.Client,
  roots: RootKeys,
  name: string,
  startsInMs = 0,
): Promise<Secret | undefined> {
  const secret = Secret.random();
  const added = await owner.query(
    `INSERT INTO service_secrets VALUES ($1, $2, clock_timestamp() + $3 * interval '1 ms') ON CONFLICT DO NOTHING`,
    [name, roots.wrap(secret, frame('service-secret', name)), startsInMs],
  );
  return added.rowCount ? secret : undefined;
}

export async function createServiceSecrets(owner: pg.Client, roots: RootKeys): Promise<void> {
  for (const name of NAMES) (await addServiceSecret(owner, roots, name))?.wipe();
}

/** What the root key opens. The database holds all of it wrapped, and none of it in the clear. */
export class ServiceSecrets {
  readonly notes = new NoteKeys();
  /** Devices pin its public key when they enroll. */
  readonly identity: SigningKey;
  readonly #channelMaster: Secret;
  readonly #lockMaster: Secret;
  readonly #positionKey: Secret;

  constructor(
    private readonly roots: RootKeys,
    stored: StoredSecret[],
  ) {
    const open = (name: (typeof NAMES)[number]) =>
      this.unwrap(
        stored.find((row) => row.name === name)?.wrapped ?? Buffer.alloc(0),
        'service-secret',
        name,
      );
    try {
      using identitySeed = open('identity');
      this.identity = new SigningKey(identitySeed);
      this.#channelMaster = open('channels');
      this.#lockMaster = open('name-locks');
      this.#positionKey = deriveKey(this.#channelMaster, 'positions');
      this.learnNoteKeys(stored);
    } catch (error) {
      throw error instanceof AuthenticationError ? roots.mismatch() : error;
    }
  }

  /** Takes up the checkpoint keys that were added since. */
  learnNoteKeys(stored: StoredSecret[]): void {
    for (const { name, wrapped, startsAt } of stored
      .filter((row) => row.name.startsWith('checkpoints'))
      .slice(this.notes.count)) {
      using seed = this.unwrap(wrapped, 'service-secret', name);
      this.notes.add(seed, new Date(startsAt).getTime());
    }
  }

  /** Wraps a secret so that it opens only for the same purpose and owner. A column of these belongs in `rewrap.ts`. */
  wrap(secret: Secret, purpose: string, ...owner: string[]): Buffer {
    return this.roots.wrap(secret, frame(purpose, ...owner));
  }

  unwrap(wrapped: Buffer, purpose: string, ...owner: string[]): Secret {
    return this.roots.unwrap(wrapped, frame(purpose, ...owner));
  }

  /** Authenticates a place in a key log, so that no device can claim one that never was. */
  positionTag(tenantId: string, volumeId: string, place: string): string {
    return mac(this.#positionKey, frame('position', tenantId, volumeId, place)).toString('base64url', 0, 16);
  }

  lockMasterSeed(tenantId: string): Secret {
    return deriveKey(this.#lockMaster, 'lock-master', tenantId);
  }

  /** Of the key that the keys of drafts are sealed to. Like the lock master, it is the name service's. */
  draftSeed(tenantId: string): Secret {
    return deriveKey(this.#lockMaster, 'draft-key', tenantId);
  }

  /** Derived, not stored, so any replica can check a channel's request without a query. */
  channelKey({ tenantId, deviceId, volumeId, channelId }: ChannelAddress): Secret {
    return deriveKey(this.#channelMaster, 'channel-key', tenantId, deviceId, volumeId, channelId);
  }
}
