import { randomUUID } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { codeOf, newRawSetup, service } from '../support/fixtures.js';
import { gist, lose } from '../support/losses.js';
import { moment } from '../support/processes.js';
import { RawDevice } from '../support/raw-device.js';
import { bundleOn, finishedReport, reportOn, statusesIn, verify } from '../support/reports.js';

const exportOf = async (tenant, reportId, format) =>
  Buffer.from(await tenant.api.exportReport({ params: { reportId }, query: { format } })).toString();

describe('the verdict', () => {
  test('is clear for a clean loss, in the job, the CSV and the bundle alike', async () => {
    const { tenant, device } = await newRawSetup();
    const { lostAt } = await lose(tenant, device);
    const reportId = await finishedReport(tenant, device.deviceId, lostAt);
    const verdict = { kind: 'clear', exposedFiles: 0, totalFiles: 3, caveats: [] };
    expect(JSON.parse(await exportOf(tenant, reportId, 'json')).verdict).toEqual(verdict);
    expect(await tenant.api.getReport({ params: { reportId } })).toMatchObject({
      verdictKind: 'clear',
      verdict: 'None of 3 files was exposed',
    });
    expect(await exportOf(tenant, reportId, 'csv')).toContain(
      '"clear",0,3,"","None of 3 files was exposed."',
    );
    expect((await verify(await exportOf(tenant, reportId, 'bundle'))).conclusion).toEqual(verdict);
  });

  test('counts a key that was asked for, named or not, and never a spare key', async () => {
    const { tenant, device, channel, a } = await newRawSetup();
    const spare = await channel.release({ fresh: 5 });
    await channel.confirm(spare.lease);
    const loss = await lose(tenant, device, {
      async meanwhile() {
        // The hint is the thief's to choose.
        await channel.release({ auditIds: [a, spare.auditIds[0]], hint: { reason: 'create' } });
        await channel.release({ fresh: 7 });
      },
    });
    const report = await loss.report();
    expect(gist(report)).toBe('exposed 2/4');
    expect(report.files.filter(({ isSpare }) => isSpare)).toHaveLength(7);
  });

  test('is inconclusive while a spare key was in memory, until that is settled on the record', async () => {
    const { tenant, device, channel } = await newRawSetup();
    await channel.release({ fresh: 5 });
    const loss = await lose(tenant, device);
    expect(gist(await loss.report())).toBe('inconclusive 0/3 spare-keys');
    await loss.answer('spare-keys');
    expect(await loss.latest()).toMatchObject({
      verdict: { kind: 'clear' },
      attested: [{ code: 'spare-keys' }],
    });
    await loss.answer('spare-keys', undefined, true);
    expect(gist(await loss.latest())).toBe('inconclusive 0/3 spare-keys');
  });

  test('is inconclusive for a device that is not revoked, or has no volume', async () => {
    const { tenant, device } = await newRawSetup();
    expect(gist(await reportOn(tenant, device.deviceId))).toBe('inconclusive 0/3 not-revoked');
    const bare = await lose(tenant, await RawDevice.enroll(tenant));
    expect(gist(await bare.report())).toBe('inconclusive 0/0 no-volume');
  });

  test('does not accept a time of loss after the first sign of it', async () => {
    const { tenant, device, channel, a, params } = await newRawSetup();
    const lostAt = await moment();
    await channel.confirm((await channel.read(a)).lease);
    const afterReading = await moment();
    const { incidentId } = await tenant.api.revokeDevice({ params, body: {} });
    const causeAt = async (at) => {
      const report = await reportOn(tenant, device.deviceId, at);
      expect(gist(report)).toBe('inconclusive 0/3 loss-after-first-sign');
      return report.verdict.caveats[0].cause;
    };
    expect(await causeAt(await moment())).toContain('the device was revoked at');
    await tenant.api.updateIncident({ params: { incidentId }, body: { noticedAt: lostAt } });
    expect(await causeAt(afterReading)).toContain(`${lostAt}.`);
    expect(gist(await reportOn(tenant, device.deviceId, lostAt))).toBe('exposed 1/3');
  });

  test('takes a decoy alarm as a sign of the loss, which acknowledging it afterwards does not undo', async () => {
    const { tenant, device, channel, a } = await newRawSetup();
    await tenant.api.addDecoy({ params: { volumeId: channel.volumeId, auditId: a } });
    await codeOf(channel.read(a));
    const loss = await lose(tenant, device);
    const [alarm] = (await tenant.api.listAlarms({ query: {} })).items;
    await tenant.api.acknowledgeAlarm({ params: alarm });
    expect(gist(await loss.report())).toBe('inconclusive 0/3 alarm-before-loss');
    await loss.answer('alarm-before-loss');
    expect(gist(await loss.latest())).toBe('clear 0/3');
  });

  test('does not change when the words of an incident do', async () => {
    const { tenant, device, channel, a, params } = await newRawSetup();
    const loss = await lose(tenant, device);
    const before = await loss.latest();
    await tenant.api.restoreDevice({ params });
    await channel.read(a);
    const body = { assessment: { nature: 'Left in a taxi' } };
    const { reports } = await tenant.api.updateIncident({ params: loss, body });
    expect(reports).toHaveLength(2);
    expect(await loss.latest()).toEqual(before);
    expect((await verify(await exportOf(tenant, reports[0].reportId, 'bundle'))).conclusion.kind).toBe(
      'clear',
    );
  });
});

describe('other enrollments of the machine', () => {
  async function twoUsers() {
    const setup = await newRawSetup();
    const second = await RawDevice.enroll(setup.tenant, { name: 'second user', machine: 'machine' });
    await RawDevice.enroll(setup.tenant, { name: 'another laptop', machine: 'elsewhere' });
    const loss = await lose(setup.tenant, setup.device);
    await RawDevice.enroll(setup.tenant, { name: 'enrolled afterwards', machine: 'machine' });
    return { ...setup, second, loss };
  }

  test('are a caveat until they are revoked, and again once they are restored', async () => {
    const { tenant, params, second, loss } = await twoUsers();
    expect(gist(await loss.latest())).toBe('inconclusive 0/3 same-machine');
    expect((await tenant.api.listOtherEnrollments({ params })).items).toMatchObject([
      { name: 'second user' },
    ]);
    await tenant.api.retireDevice({ params: second });
    expect(gist(await loss.report())).toBe('inconclusive 0/3 same-machine');
    await tenant.api.revokeDevice({ params: second, body: {} });
    expect(gist(await loss.latest())).toBe('clear 0/3');
    await tenant.api.restoreDevice({ params: second });
    expect(gist(await loss.latest())).toBe('inconclusive 0/3 same-machine');
  });

  test('are not named in a bundle, unless they share a volume with the device', async () => {
    const { tenant, device, second, loss } = await twoUsers();
    expect(Buffer.from(await bundleOn(tenant, device.deviceId, loss.lostAt)).includes(second.deviceId)).toBe(
      false,
    );
  });

  test('can be declared to be other machines, which vouching does not do', async () => {
    const { second, loss } = await twoUsers();
    await loss.answer('vouched', [second]);
    expect(gist(await loss.latest())).toBe('inconclusive 0/3 same-machine');
    const { sameMachine } = await loss.answer('other-machine');
    expect(sameMachine).toMatchObject([{ name: 'second user', answeredBy: expect.any(String) }]);
    expect(gist(await loss.latest())).toBe('clear 0/3');
  });

  test('are found by their channels, whatever text names the machine, and not by what a thief says', async () => {
    const { tenant, device, channel } = await newRawSetup();
    const [second, victim] = [
      await RawDevice.enroll(tenant),
      await RawDevice.enroll(tenant, { machine: 'victim' }),
    ];
    for (const each of [device, second]) await each.open(channel.volumeId, { machine: 'a\0"\\b' });
    await lose(tenant, device);
    await device.open(channel.volumeId, { machine: 'victim' });
    const { items } = await tenant.api.listOtherEnrollments({ params: device });
    expect(items.map(({ deviceId }) => deviceId)).toEqual([second.deviceId]);
    expect(items.map(({ deviceId }) => deviceId)).not.toContain(victim.deviceId);
  });
});

describe('history follows the volume', () => {
  async function enrolledAnew({ tenant, channel: { volumeId } }) {
    const device = await RawDevice.enroll(tenant);
    await tenant.api.grantVolume({ params: { volumeId }, body: { deviceId: device.deviceId } });
    return { device, channel: await device.open(volumeId, { boot: randomUUID() }) };
  }

  test('through a new enrollment, without counting what the owner read in between', async () => {
    const setup = await newRawSetup();
    const { tenant, a, b } = setup;
    const first = await lose(tenant, setup.device, { meanwhile: () => setup.channel.read(a) });
    const { device, channel } = await enrolledAnew(setup);
    await channel.confirm((await channel.read(b)).lease);
    const second = await lose(tenant, device);
    const report = await second.report();
    expect(gist(report)).toBe('exposed 1/3');
    expect(report.files).toMatchObject([{ path: '/a', earlierLossAt: first.lostAt }]);
    expect((await verify(await bundleOn(tenant, device.deviceId, second.lostAt))).conclusion.kind).toBe(
      'exposed',
    );
  });

  test('even if the row of the earlier incident is changed behind the service', async () => {
    const setup = await newRawSetup();
    const first = await lose(setup.tenant, setup.device, { meanwhile: () => setup.channel.read(setup.a) });
    await first.latest();
    const stranger = await RawDevice.enroll(setup.tenant);
    await service.sql('UPDATE incidents SET device_id = $2 WHERE incident_id = $1', [
      first.incidentId,
      stranger.deviceId,
    ]);
    const second = await lose(setup.tenant, (await enrolledAnew(setup)).device);
    expect(statusesIn(await second.report())).toEqual({ '/a': 'accessed' });
  });

  test('and names the earlier incident in which a colleague must be vouched for', async () => {
    const setup = await newRawSetup();
    const {
      tenant,
      channel: { volumeId },
    } = setup;
    const member = await RawDevice.enroll(tenant);
    await tenant.api.grantVolume({
      params: { volumeId },
      body: { deviceId: member.deviceId, isMember: true },
    });
    const first = await lose(tenant, setup.device);
    await (await member.open(volumeId, { machine: 'theirs' })).read(setup.a);
    const second = await lose(tenant, (await enrolledAnew(setup)).device, { keep: [member.deviceId] });
    expect((await second.report()).verdict.caveats).toMatchObject([
      { code: 'earlier-loss-unvouched', incidentId: first.incidentId, deviceIds: [member.deviceId] },
    ]);
    await first.answer('vouched', [member]);
    expect(gist(await second.report())).toBe('clear 0/3');
  });

  test('and an earlier loss with no time is a caveat until it has one', async () => {
    const setup = await newRawSetup();
    const { tenant, params } = setup;
    const lostAt = await moment();
    const { incidentId } = await tenant.api.revokeDevice({ params, body: {} });
    const second = await lose(tenant, (await enrolledAnew(setup)).device);
    expect(gist(await second.report())).toBe('inconclusive 0/3 earlier-loss-untimed');
    await tenant.api.updateIncident({ params: { incidentId }, body: { lostAt } });
    expect(gist(await second.report())).toBe('clear 0/3');
  });
});

describe('every name of a file', () => {
  test('is found in a report, in its tree, and in the search for who opened it', async () => {
    const { tenant, device, channel, a, b } = await newRawSetup();
    const folder = 'f'.repeat(48);
    await channel.name(folder, 'old folder', { type: 'directory' });
    for (let link = 0; link < 12; link++) await channel.name(a, `link ${link}`, { parent: folder });
    const { lostAt } = await lose(tenant, device, {
      async meanwhile() {
        await channel.read(a);
        await channel.name(a, 'Später');
        await channel.name(b, 'unread');
        await channel.name(folder, 'new folder', { type: 'directory' });
      },
    });
    const params = { reportId: await finishedReport(tenant, device.deviceId, lostAt) };
    for (const search of ['/a', 'link 0', 'link 10', 'link 11', 'SPÄTER'])
      expect((await tenant.api.listExposedFiles({ params, query: { search } })).items).toMatchObject([
        { auditId: a },
      ]);
    expect(
      (await tenant.api.listUnexposedFiles({ params, query: { search: 'unread' } })).items,
    ).toMatchObject([{ path: '/b' }]);
    const { items } = await tenant.api.listExposedTree({ params, query: {} });
    expect(Object.fromEntries(items.map(({ name, exposed }) => [name, exposed]))).toEqual({
      a: 1,
      Später: 1,
      'old folder': 1,
      'new folder': 1,
    });
    for (const search of ['link 3', 'später', 'old folder/link 3', '/new folder/link 3'])
      expect((await tenant.api.findFiles({ query: { search } })).items).toMatchObject([{ auditId: a }]);
  });
});

describe('a checkpoint that is newer than the bundle', () => {
  test('is named, with how much it holds beyond the bundle', async () => {
    const { tenant, device, channel, a } = await newRawSetup();
    const saved = async () =>
      Buffer.from(await tenant.api.exportCheckpoints({ query: { deviceId: device.deviceId } })).toString();
    const earlier = await saved();
    const bundle = await bundleOn(tenant, device.deviceId);
    expect((await verify(bundle, { checkpoints: earlier })).newerCheckpoints).toEqual([]);
    const { anchors } = await verify(bundle, { checkpoints: earlier });
    expect((await verify(bundle, { checkpoints: earlier + (await saved()) })).anchors).toEqual(anchors);
    await channel.read(a);
    const later = await saved();
    expect((await verify(bundle, { checkpoints: earlier + later })).newerCheckpoints).toContainEqual(
      expect.objectContaining({ log: `keys/${channel.volumeId}`, entriesBeyond: 1 }),
    );
  });
});
