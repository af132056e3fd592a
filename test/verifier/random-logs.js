import { Attestable } from '@keypad/audit-model';
import { seeded } from '../support/seeded.js';

const COMPUTERS = ['laptop', 'laptop', 'second-user', 'colleague'];
const COMPANIONS = ['phone', 'other-phone'];
const DEVICES = [...new Set([...COMPUTERS, ...COMPANIONS])];
const ROOT = '0'.repeat(48);
const START = 1000;

/**
 * Writes logs that are well formed, and far less orderly than a service's. There are few devices, keys and instants, so that
 * entries often meet, and often fall on the very millisecond of a loss.
 */
class Story {
  now = START;
  count = 0;
  incidents = [];
  restores = [];
  /** The times at which something began or ended. */
  marks = [];

  constructor(random) {
    this.random = random;
    this.volumes = Array.from({ length: random.pick([1, 1, 1, 2, 2, 3]) }, (_, index) => ({
      ...{ volumeId: `volume-${index}`, keys: [], names: [], gapAt: null },
      ...{ auditIds: [], channels: [], stores: [], leases: [] },
    }));
    this.bootedAt = Object.fromEntries(DEVICES.map((deviceId) => [deviceId, START - 50]));
    for (const volume of this.volumes)
      for (const deviceId of ['colleague', ...this.some(['laptop', 'second-user'], 0.9)])
        this.log(volume, 'grant', { deviceId });
  }

  chance = (probability) => this.random() < probability;
  some = (items, probability = 0.5) => items.filter(() => this.chance(probability));
  earlier = (span = 30) => this.now - this.random.below(span);
  log = ({ keys }, kind, fields) => keys.push({ kind, seq: keys.length, at: this.now, ...fields });
  logEverywhere = (...entry) => this.some(this.volumes, 0.95).forEach((volume) => this.log(volume, ...entry));
  machineOf = (deviceId) =>
    this.chance(0.85) ? (deviceId === 'colleague' ? 'desk' : 'lap') : this.random.pick([null, 'desk']);

  open(volume, deviceId = this.random.pick(COMPUTERS), more = {}) {
    const channelId = `channel-${++this.count}`;
    const channel = { deviceId, channelId, companionChannelId: `alias-${this.count}`, ...more };
    volume.channels.push(channel);
    // A companion can serve a channel of which the service hears only later.
    if (volume.stores.length > 0 && this.chance(0.2)) this.serve(volume, channel);
    this.log(volume, 'channel', {
      ...channel,
      machine: this.machineOf(deviceId),
      boot: this.chance(0.93) ? `boot-${this.bootedAt[deviceId]}` : null,
      ...(this.chance(0.9) && { bootedAfter: this.bootedAt[deviceId] - this.random.pick([0, 1, 40]) }),
      uptimeMs: Math.max(0, this.now - this.bootedAt[deviceId] - this.random.below(2)),
    });
    return channel;
  }

  channelOf = (volume) => this.random.pick(volume.channels.slice(-3)) ?? this.open(volume);

  keyOf(volume, isNew = this.chance(0.3)) {
    if (!isNew && volume.auditIds.length > 0) return this.random.pick(volume.auditIds);
    volume.auditIds.push(String(++this.count).padStart(48, 'a'));
    return volume.auditIds.at(-1);
  }

  lease(volume, isNew) {
    const auditIds = [...new Set([this.keyOf(volume, isNew), this.keyOf(volume, isNew)])];
    const lease = (this.chance(0.1) && volume.leases.at(-1)?.lease) || ++this.count;
    return { lease, auditIds, lifetimeMs: 1 + this.random.below(30), hint: { reason: 'open' } };
  }

  release(volume, isNew, more = {}) {
    const [channel, lease] = [this.channelOf(volume), this.lease(volume, isNew)];
    const origin = { deviceId: channel.deviceId, channelId: channel.channelId };
    const confirm = () => this.log(volume, 'confirmation', { ...origin, leases: [lease.lease] });
    if (this.chance(0.03)) confirm();
    this.log(volume, 'release', { ...origin, ...lease, ...more });
    if (this.chance(0.6)) confirm();
    else volume.leases.push({ ...channel, lease: lease.lease });
    return lease.auditIds;
  }

  name(volume, id, op = 'link') {
    const name = btoa(this.random.pick(['one', 'one', 'two']));
    const records = [{ op, type: 'file', id, parent: ROOT, name }];
    const seq = volume.names.length;
    volume.names.push({ seq, at: this.now, hash: `${volume.volumeId}-${seq}`, parents: [], records });
  }

  pair(volume) {
    const deviceId = this.random.pick(COMPANIONS);
    const channelId = `${deviceId}-store-${this.random.pick([1, 1, 1, 2])}`;
    const known = volume.stores.find((store) => store.channelId === channelId);
    const store = known ?? { deviceId, channelId, size: 0, hoards: [] };
    if (!known) volume.stores.push(store);
    const laptopId = this.random.pick(COMPUTERS);
    if (this.chance(0.95))
      this.log(volume, 'pairing', { deviceId, channelId, laptopId, pairedAt: this.earlier() });
    return store;
  }

  storeOf = (volume) => this.random.pick(volume.stores) ?? this.pair(volume);

  handIn(volume, store, record) {
    const latest = this.earlier(10);
    const records = [{ ...record, latest, earliest: latest - this.random.below(10) }];
    const { deviceId, channelId } = store;
    if (this.chance(0.02)) store.size++;
    this.log(volume, 'companion', {
      deviceId,
      channelId,
      first: store.size++,
      records,
      ...(this.chance(0.02) && { isGap: true }),
    });
  }

  serve(volume, channel) {
    const [{ deviceId, companionChannelId, gateway }, lease] = [channel, this.lease(volume, false)];
    volume.leases.push({ ...channel, lease: lease.lease });
    this.handIn(volume, this.storeOf(volume), {
      type: 'release',
      deviceId,
      channelId: companionChannelId,
      gateway,
      ...lease,
    });
  }

  revoke(deviceId) {
    if (this.openIncidentOf(deviceId)) return;
    this.logEverywhere('revocation', { deviceId });
    const incident = {
      ...{ deviceId, incidentId: `incident-${++this.count}`, revokedAt: this.now, recoveredAt: null },
      deviceKind: this.chance(0.85) ? 'computer' : this.random.pick(['drive', 'portable-drive']),
      lostAt: this.chance(0.85) ? this.earlier(40) : null,
      noticedAt: this.chance(0.9) ? this.now : this.earlier(),
      alarmAt: this.chance(0.1) ? this.earlier(60) : null,
    };
    this.incidents.push(incident);
    this.marks.push(incident.lostAt ?? this.now, this.now);
    if (this.chance(0.95)) this.answer(incident);
    for (const volume of this.volumes)
      for (const store of this.some(volume.stores, 0.7)) this.close(volume, store);
  }

  close(volume, store) {
    const revocation = this.random.pick(volume.keys.filter(({ kind }) => kind === 'revocation').slice(-2));
    if (revocation) this.handIn(volume, store, { type: 'closed', revocation: revocation.seq });
  }

  answer(incident) {
    const answered = { at: this.now, by: 'admin' };
    this.logEverywhere('incident', {
      ...incident,
      restores: [...this.restores],
      otherEnrollments: Number(this.chance(0.1)),
      sameMachine: this.some(DEVICES, 0.2).filter((deviceId) => deviceId !== incident.deviceId),
      vouched: this.some(DEVICES, 0.6)
        .filter((deviceId) => deviceId !== incident.deviceId)
        .map((deviceId) => ({ deviceId, ...answered })),
      attested: this.some(Attestable.options, 0.3).map((code) => ({ code, ...answered })),
    });
  }

  openIncidentOf = (id) =>
    this.incidents.find(({ deviceId, recoveredAt }) => deviceId === id && recoveredAt === null);
}

/** Each story draws on only some of these groups, so that one kind of doubt does not always hide the others. */
const STEPS = {
  work: [
    (story, volume) =>
      story.release(volume, true).forEach((id) => story.chance(0.8) && story.name(volume, id)),
    (story, volume) => story.release(volume),
    (story, volume) => story.open(volume),
    (story, volume) =>
      story.name(volume, story.keyOf(volume), story.random.pick(['link', 'unlink', 'attribute'])),
    (story, volume) => {
      for (const { deviceId, channelId, lease } of volume.leases.splice(-2))
        story.log(volume, 'confirmation', { deviceId, channelId, leases: [lease] });
    },
  ],
  boots: [
    (story, volume) => {
      const deviceId = story.random.pick(COMPUTERS);
      story.bootedAt[deviceId] = story.earlier(4);
      story.open(volume, deviceId);
    },
    (story, volume) => {
      const { deviceId, channelId } = story.channelOf(volume);
      story.log(volume, 'refusal', { deviceId, channelId, reason: 'limit', auditIds: [story.keyOf(volume)] });
    },
  ],
  grants: [
    (story, volume) =>
      story.log(volume, story.random.pick(['grant', 'grant-end']), {
        deviceId: story.random.pick(COMPUTERS),
      }),
  ],
  companions: [
    (story, volume) => story.pair(volume),
    (story, volume) => {
      const [{ deviceId, channelId, hoards }, lease] = [story.storeOf(volume), story.lease(volume)];
      hoards.push(lease.lease);
      story.log(volume, 'release', { deviceId, channelId, ...lease, isHoard: true });
    },
    (story, volume) => story.serve(volume, story.channelOf(volume)),
    (story, volume) => {
      for (const { deviceId, companionChannelId: channelId, lease } of volume.leases.splice(-2))
        story.handIn(volume, story.storeOf(volume), {
          type: 'confirmation',
          deviceId,
          channelId,
          leases: [lease],
        });
    },
    (story, volume) => {
      const store = story.storeOf(volume);
      const { deviceId, companionChannelId: channelId } = story.channelOf(volume);
      const record = story.random.pick([
        { type: 'erased', leases: story.some(store.hoards, 0.8) },
        { type: 'names', hash: volume.names.at(-1)?.hash ?? 'unknown' },
        { type: 'refusal', deviceId, channelId, reason: 'limit', auditIds: [] },
      ]);
      story.handIn(volume, store, record);
    },
  ],
  gaps: [
    (story, volume) => {
      const how = story.random.pick(['entry', 'entry', 'restore', 'checkpoint', 'deleted']);
      if (how === 'deleted') volume.keys.push({ kind: 'missing', seq: volume.keys.length });
      if (how === 'checkpoint') volume.gapAt = story.earlier(3);
      else if (how === 'restore') {
        story.restores.push(story.now);
        story.logEverywhere('gap', { cause: 'restored' });
      } else story.log(volume, 'gap', { cause: story.random.pick(['altered', 'behind-device', undefined]) });
    },
    ...Array(2).fill((story, volume) => {
      for (const deviceId of story.some(DEVICES, 0.7)) {
        const companion = story.chance(0.2) && { companionId: story.random.pick(COMPANIONS) };
        story.log(volume, 'gap-end', {
          ...(story.chance(0.1) && { hasServedWebdav: true }),
          deviceId,
          machine: story.machineOf(deviceId),
          through: story.earlier(5),
          ...companion,
        });
      }
    }),
  ],
  losses: [
    (story) => story.revoke(story.random.pick([...COMPUTERS, ...DEVICES])),
    (story) => {
      const incident = story.random.pick(story.incidents);
      if (!incident) return;
      if (incident.recoveredAt === null && story.chance(0.7)) {
        story.marks.push((incident.recoveredAt = story.now));
        story.logEverywhere('restoration', { deviceId: incident.deviceId });
      }
      story.answer(incident);
    },
  ],
  originals: [
    (story, volume) =>
      story.log(volume, story.random.pick(['originals', 'free-space-cleared']), {
        deviceId: story.random.pick(COMPUTERS),
        fileSystem: story.random.pick(['home', 'home', 'data']),
      }),
  ],
  offline: [
    ...Array(2).fill((story, volume) =>
      story.open(volume, undefined, {
        ...(story.chance(0.8) && { writesOffline: true }),
        ...(story.chance(0.8) && { lockId: story.random.pick(['original', 'original', 'copy']) }),
      }),
    ),
    // The reply to its first opening was lost.
    (story, volume) => {
      const { deviceId, companionChannelId } = story.open(volume, undefined, { writesOffline: true });
      volume.channels.pop();
      story.open(volume, deviceId, { companionChannelId, writesOffline: true });
    },
    // The numbers of leases come from the same count, so a word is often just behind one.
    ...Array(3).fill((story, volume) => {
      const { deviceId, channelId } = story.channelOf(volume);
      const state = story.random.pick(['active', 'sleep', 'lock', 'exit']);
      const afterLease = story.count - story.random.pick([0, 0, 0, 1, 3]);
      story.log(volume, 'writer', { deviceId, channelId, state, afterLease });
    }),
    (story, volume) =>
      story
        .release(volume, story.chance(0.8), { isBornOffline: true })
        .forEach((id) => story.chance(0.7) && story.name(volume, id)),
    (story, volume) =>
      story.release(volume, undefined, { journey: { journeyId: 'journey', nodeIds: [ROOT] } }),
  ],
  webdav: [(story, volume) => story.open(volume, undefined, { gateway: 'webdav' })],
};

/** What a bundle of that version would hold: its header's inputs, and each volume's leaves and `gap` line. */
export function randomLogs(seed, version) {
  const random = seeded(seed);
  random();
  const story = new Story(random);
  const steps = Object.entries(STEPS).flatMap(([group, its]) =>
    group === 'work' || story.chance(0.5) ? its : [],
  );
  const run = (count) => {
    for (let step = 0; step < count; step++) {
      story.now += random.below(5);
      random.pick(steps)(story, random.pick(story.volumes));
    }
  };
  const deviceId = story.chance(0.9) ? 'laptop' : 'phone';
  run(5 + random.below(50));
  if (story.chance(0.5)) story.now += 40;
  if (story.chance(0.9)) story.revoke(deviceId);
  run(random.pick([0, 0, 3, 15]));

  const incident = story.openIncidentOf(deviceId);
  const lostAt = (story.chance(0.7) ? incident?.lostAt : random.pick(story.marks)) ?? story.earlier();
  const timed = story.incidents.filter((one) => one.lostAt !== null);
  const takenOnTrust = version === 1 && {
    earlierLosses: timed
      .filter((one) => one.deviceId === deviceId && one.recoveredAt !== null)
      .map(({ lostAt, recoveredAt }) => ({ lostAt, recoveredAt })),
    companionLosses: COMPANIONS.flatMap((id) => timed.find((one) => one.deviceId === id) ?? []).map(
      ({ deviceId, lostAt }) => ({ deviceId, lostAt }),
    ),
  };
  const device = { deviceId, name: deviceId, revokedAt: incident?.revokedAt ?? null };
  const isKnown = ({ kind }) => version > 1 || kind !== 'incident';
  return {
    version,
    inputs: { device, lostAt, generatedAt: story.now, labels: [], restores: story.restores, ...takenOnTrust },
    volumes: (story.chance(0.01) ? [] : story.volumes).map(({ volumeId, keys, names, gapAt }) => ({
      ...{ volumeId, names, gapAt },
      keys: keys.map((entry) => (isKnown(entry) ? entry : { kind: 'other', seq: entry.seq, at: entry.at })),
    })),
  };
}
