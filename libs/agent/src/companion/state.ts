import { HoardAdvice, Id, NodeId, ServedLaptop } from '@keypad/protocol';
import { EMPTY_CHAIN } from '@keypad/protocol/node';
import { z } from 'zod';
import type { SealedFiles } from './sealed-files.js';

const VolumeState = z.object({
  /** How much of its log the service has. */
  handedIn: z.object({ size: z.int(), hash: z.string() }),
  /** The revocations for which its log is closed. */
  closedFor: z.array(z.int()),
  /** Hoarded keys that no file has yet. */
  fresh: z.array(NodeId),
  presence: HoardAdvice.shape.presence,
  withdrawals: z.int(),
  /** The service's receipt for the last hoard, by which a key log that has forgotten it is found out. */
  position: z.string().optional(),
});
type VolumeState = z.infer<typeof VolumeState>;

const Stored = z.object({
  version: z.literal(1),
  laptops: z.array(ServedLaptop),
  /** The laptop of every pairing that it has served, even while the service lists none. */
  paired: z.record(Id, Id),
  /** Pairings that the owner ended here, of which the service has yet to hear. */
  cutOff: z.array(Id),
  lastLease: z.int(),
  /** The hoard's leases whose end is not yet in the log, with their volumes. */
  leases: z.record(z.string(), Id),
  volumes: z.record(Id, VolumeState),
});

/** All that a companion remembers beside its keys and its log. */
export class CompanionState {
  readonly data: z.infer<typeof Stored>;
  #saved: string;

  constructor(private readonly files: SealedFiles) {
    this.data = files.readJson('state', Stored) ?? {
      version: 1,
      laptops: [],
      paired: {},
      cutOff: [],
      lastLease: 0,
      leases: {},
      volumes: {},
    };
    this.#saved = JSON.stringify(this.data);
  }

  /** The laptops that it answers now. */
  get laptops(): ServedLaptop[] {
    return this.data.laptops.filter(
      ({ pairingId, expiresAt }) =>
        !this.data.cutOff.includes(pairingId) && Date.parse(expiresAt) > Date.now(),
    );
  }

  volume(volumeId: string): VolumeState {
    return (this.data.volumes[volumeId] ??= {
      handedIn: { size: 0, hash: EMPTY_CHAIN },
      closedFor: [],
      fresh: [],
      presence: null,
      withdrawals: 0,
    });
  }

  /** Durable when it returns. It writes nothing if nothing has changed. */
  save(): void {
    const text = JSON.stringify(this.data);
    if (text !== this.#saved) this.files.write('state', Buffer.from(text));
    this.#saved = text;
  }
}
