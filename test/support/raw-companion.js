import { randomUUID } from 'node:crypto';
import { Recipient } from '@keypad/crypto';
import { EMPTY_CHAIN, extendChain } from '@keypad/protocol/node';
import { RawDevice } from './raw-device.js';

const publicKeyOf = ({ publicKey }) => publicKey.toString('base64');

/** A companion that speaks to the service by hand. */
export class RawCompanion {
  storeId = randomUUID();
  boot = randomUUID();
  boxKey = new Recipient();
  head = { first: 0, previous: EMPTY_CHAIN };
  lastLease = 0;
  hoardedVolumes = new Set();

  static async pairedWith(tenant, laptop) {
    const device = await RawDevice.enroll(tenant, { name: 'phone' });
    const companion = Object.assign(new RawCompanion(), {
      device,
      api: device.api,
      deviceId: device.deviceId,
    });
    const { code } = await companion.invite();
    companion.pairingId = (
      await laptop.api.pair({ body: { code, linkKey: publicKeyOf(new Recipient()) } })
    ).pairingId;
    await companion.sync();
    return companion;
  }

  invite() {
    const key = publicKeyOf(this.boxKey);
    return this.api.invitePairing({ body: { storeId: this.storeId, linkKey: key, boxKey: key } });
  }

  clock() {
    return { boot: this.boot, ms: Math.floor(performance.now()) };
  }

  sync(uploads = [], clock = this.clock()) {
    return this.api.syncCompanion({
      body: { storeId: this.storeId, clock, uploads, hasMore: false, cursors: {} },
    });
  }

  /** The next part of its log. */
  write(volumeId, ...events) {
    const upload = {
      volumeId,
      ...this.head,
      records: events.map((event) => ({ clock: this.clock(), event })),
    };
    this.head = {
      first: upload.first + events.length,
      previous: upload.records.reduce(extendChain, upload.previous),
    };
    return upload;
  }

  async close(volumeId) {
    const { revocations } = (await this.sync()).volumes.find((volume) => volume.volumeId === volumeId);
    await this.sync([
      this.write(volumeId, ...revocations.map((revocation) => ({ type: 'closed', revocation }))),
    ]);
  }

  /** Says that its hoard holds no key from before the open gap. Gives that gap's time, or null. */
  endGap() {
    return this.device.endGap({ volumeIds: [...this.hoardedVolumes] });
  }

  hoard(volumeId, ...auditIds) {
    this.hoardedVolumes.add(volumeId);
    const recipient = publicKeyOf(new Recipient());
    return this.api.hoardKeys({
      body: { storeId: this.storeId, volumeId, lease: ++this.lastLease, auditIds, fresh: 0, recipient },
    });
  }
}
