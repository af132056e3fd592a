import { randomBytes, randomUUID } from 'node:crypto';
import { Recipient, Secret, SigningKey } from '@keypad/crypto';
import { deviceClient } from '@keypad/keyring';
import { createClient } from '@keypad/protocol';
import { asChannel, httpTransport } from '@keypad/protocol/node';

export const BOOT = {
  machine: 'machine',
  boot: 'first',
  uptimeMs: 0,
  zeroesFreedPages: null,
  swap: 'unknown',
};
const ROOT_ID = '0'.repeat(48);

/** A device that speaks the protocol by hand, as a thief's own software would. */
export class RawDevice {
  static async enroll(
    tenant,
    { name = 'raw device', token, transport = httpTransport(tenant.service.url), ...details } = {},
  ) {
    const signingKey = new SigningKey(Secret.random());

    token ??= (await tenant.api.createEnrollmentToken({ body: {} })).token;
    const body = { token, name, publicKey: signingKey.publicKey.toString('base64'), ...details };
    const { tenantId, deviceId, servicePublicKey } = await createClient(transport).enroll({ body });
    return new RawDevice({
      tenantId,
      deviceId,
      signingKey,
      transport,
      servicePublicKey: Buffer.from(servicePublicKey, 'base64'),
    });
  }

  constructor(credential) {
    Object.assign(this, { credential, deviceId: credential.deviceId, api: deviceClient(credential) });
  }

  via(url) {
    return new RawDevice({ ...this.credential, transport: httpTransport(url) });
  }

  /** As a trusted proxy would pass it on. */
  from(address) {
    const { transport } = this.credential;
    return new RawDevice({
      ...this.credential,
      transport: (request) =>
        transport({ ...request, headers: { ...request.headers, 'x-forwarded-for': address } }),
    });
  }

  /** The time of the latest gap, or null if none is open for it on that machine. */
  async findGap({ machine = BOOT.machine, volumeIds = [] } = {}) {
    return (await this.api.findGap({ body: { machine, volumeIds } })).through;
  }

  /** Says that it holds no key from before the open gap, naming its raw `companions`. Gives that gap's time, or null. */
  async endGap({ machine = BOOT.machine, volumeIds = [], companions = [] } = {}) {
    const through = await this.findGap({ machine, volumeIds });
    const pairings = companions.map(({ pairingId, deviceId }) => ({ pairingId, companionId: deviceId }));
    if (through) await this.api.endGap({ body: { machine, volumeIds, through, pairings } });
    return through;
  }

  async newVolume() {
    return this.open((await this.api.createVolume({ body: { volumeId: randomUUID() } })).volumeId);
  }

  async open(volumeId, boot = {}, channelId = randomUUID(), gateway = undefined, more = {}) {
    const recipient = new Recipient();
    const body = {
      channelId,
      volumeId,
      recipient: recipient.publicKey.toString('base64'),
      boot: { ...BOOT, ...boot },
      // The tests and the service share a clock.
      claimedAfter: new Date().toISOString(),
      agentVersion: '0.1.0',
      gateway,
      ...more,
    };
    const { sealedChannelKey, names } = await this.api.openChannel({ body });
    const open = (sealed) => recipient.open(Buffer.from(sealed, 'base64'));
    const address = { ...this.credential, volumeId, channelId };
    const channel = new RawChannel(address, open(sealedChannelKey));
    if (names)
      channel.names = new RawChannel(
        { ...address, transport: httpTransport(names.url) },
        open(names.sealedChannelKey),
      );
    return channel;
  }
}

export class RawChannel {
  lastLease = 0;

  constructor(address, key) {
    Object.assign(this, {
      address,
      key,
      volumeId: address.volumeId,
      api: createClient(asChannel(address, key, address.transport)),
    });
  }

  async release(order, lease = ++this.lastLease) {
    const recipient = new Recipient();
    try {
      const body = {
        lease,
        hint: { reason: 'open' },
        recipient: recipient.publicKey.toString('base64'),
        ...order,
      };
      const reply = await this.api.releaseKeys({ body });
      return {
        ...reply,
        lease,
        keys: Buffer.from(recipient.open(Buffer.from(reply.sealedKeys, 'base64')).bytes),
      };
    } finally {
      recipient[Symbol.dispose]();
    }
  }

  read(...auditIds) {
    return this.release({ auditIds });
  }

  confirm(...leases) {
    return this.api.confirmErasure({ body: { leases } });
  }

  /** As its device. */
  endGap(options) {
    return new RawDevice(this.address).endGap(options);
  }

  register(records, nonce = randomBytes(16).toString('hex')) {
    return (this.names ?? this).api.appendNames({ body: { batches: [{ nonce, parents: [], records }] } });
  }

  name(id, name, { op = 'link', type = 'file', parent = ROOT_ID, nonce, process } = {}) {
    return this.register(
      [{ op, type, id, parent, name: Buffer.from(name).toString('base64'), process }],
      nonce,
    );
  }

  /** Makes named files whose keys are erased again, and returns their audit IDs. */
  async files(...names) {
    const { auditIds, lease } = await this.release({ fresh: names.length });
    for (const [index, name] of names.entries()) await this.name(auditIds[index], name);
    await this.confirm(lease);
    return auditIds;
  }
}
