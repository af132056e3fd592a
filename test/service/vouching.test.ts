import { randomUUID } from 'node:crypto';
import { Secret, SigningKey } from '@keypad/crypto';
import { driveGrantTranscript } from '@keypad/protocol/node';
import { describe, expect, test } from 'vitest';
import { codeOf, newRawSetup } from '../support/fixtures.js';
import { gist, lose } from '../support/losses.js';
import { RawCompanion } from '../support/raw-companion.js';
import { RawDevice } from '../support/raw-device.js';
import { bundleOn, statusesIn, verify } from '../support/reports.js';
import { apiFor } from '../support/service.js';
import { Visitor } from '../support/visitor.js';

async function granted({ tenant, channel: { volumeId } }, { isMember, api = tenant.api } = {}) {
  const device = await RawDevice.enroll(tenant);
  await api.grantVolume({ params: { volumeId }, body: { deviceId: device.deviceId, isMember } });
  return {
    device,
    deviceId: device.deviceId,
    channel: await device.open(volumeId, { machine: randomUUID() }),
  };
}

describe('vouching', () => {
  test("a grant after the revocation vouches, so a replacement's reads and new files do not count", async () => {
    const setup = await newRawSetup();
    const { tenant, device, a, b, c } = setup;
    const loss = await lose(tenant, device, { meanwhile: () => setup.channel.read(a) });
    const replacement = await granted(setup);
    await replacement.channel.read(a, b, c);
    await replacement.channel.files('a', 'b', 'c');
    await replacement.channel.release({ fresh: 8 });
    const report = await loss.report();
    expect(gist(report)).toBe('exposed 1/3');
    expect(report.files).toMatchObject([{ path: '/a', releasedToOtherDevices: [] }]);
    expect(report.vouched).toMatchObject([{ deviceId: replacement.deviceId }]);
    expect(report.releasedToVouched).toHaveLength(6);
    expect((await verify(await bundleOn(tenant, device.deviceId, loss.lostAt))).conclusion).toEqual(
      report.verdict,
    );
  });

  test('a member counts until the incident is answered, and again once that is withdrawn', async () => {
    const setup = await newRawSetup();
    const member = await granted(setup, { isMember: true });
    await member.channel.read(setup.a);
    const loss = await lose(setup.tenant, setup.device, { meanwhile: () => member.channel.read(setup.b) });
    expect(gist(await loss.latest())).toBe('exposed 2/3 unvouched-device');
    const { holders } = await setup.tenant.api.getIncidentQuestions({ params: loss });
    expect(holders).toMatchObject([{ deviceId: member.deviceId, answeredAt: null }]);
    await loss.answer('vouched', [member]);
    expect(gist(await loss.latest())).toBe('clear 0/3');
    await loss.answer('vouched', [member], true);
    expect(gist(await loss.latest())).toBe('exposed 2/3 unvouched-device');
  });

  test('keeping a device vouches for it, and revoking it withdraws that for good', async () => {
    const setup = await newRawSetup();
    const { tenant } = setup;
    const kept = await granted(setup);
    const loss = await lose(tenant, setup.device, { keep: [kept.deviceId] });
    await kept.channel.read(setup.a);
    expect(gist(await loss.report())).toBe('clear 0/3');
    await lose(tenant, kept);
    expect(statusesIn(await loss.latest())).toEqual({ '/a': 'accessed' });
    expect(await codeOf(loss.answer('vouched', [kept]))).toBe('conflict');
    await tenant.api.restoreDevice({ params: kept });
    expect((await loss.latest()).verdict.kind).toBe('exposed');
  });

  test('vouching again for a recovered device does not hide what was read while it was away', async () => {
    const setup = await newRawSetup();
    const member = await granted(setup, { isMember: true });
    const loss = await lose(setup.tenant, setup.device);
    await lose(setup.tenant, member, { meanwhile: () => member.channel.read(setup.a) });
    await setup.tenant.api.restoreDevice({ params: member });
    await member.channel.read(setup.b);
    await loss.answer('vouched', [member]);
    expect(statusesIn(await loss.latest())).toEqual({ '/a': 'accessed' });
  });

  test('is never done for a portable drive, nor by the grant that a computer takes for one', async () => {
    const { tenant, device } = await newRawSetup();
    const [volumeId, signingKey] = [randomUUID(), new SigningKey(Secret.random())];
    const drive = {
      deviceId: randomUUID(),
      name: 'stick',
      publicKey: signingKey.publicKey.toString('base64'),
    };
    await device.api.createVolume({ body: { volumeId, drive } });
    const [file] = await (await device.open(volumeId)).files('file');
    const loss = await lose(tenant, device, { keep: [drive.deviceId] });
    const host = await RawDevice.enroll(tenant);
    const signature = signingKey.sign(driveGrantTranscript(volumeId, host.deviceId)).toString('base64');
    await host.api.claimDriveGrant({ body: { volumeId, signature } });
    await (await host.open(volumeId)).read(file);
    expect(gist(await loss.report())).toBe('exposed 1/4 unvouched-device');
    expect((await loss.latest()).vouched).toEqual([]);
    expect(await codeOf(loss.answer('vouched', [drive]))).toBe('conflict');
  });

  test('holds for one incident alone, and never for the lost device', async () => {
    const setup = await newRawSetup();
    const { tenant, device, params } = setup;
    const member = await granted(setup, { isMember: true });
    const first = await lose(tenant, device, { keep: [member.deviceId, device.deviceId] });
    expect((await first.latest()).vouched).toMatchObject([{ deviceId: member.deviceId }]);
    expect(await codeOf(first.answer('vouched', [device]))).toBe('conflict');
    await tenant.api.restoreDevice({ params });
    const second = await lose(tenant, device, { meanwhile: () => member.channel.read(setup.a) });
    expect(gist(await second.report())).toBe('exposed 1/3 unvouched-device');
  });

  test("is not done by a session that may be on the owner's lost device", async () => {
    const setup = await newRawSetup();
    const { tenant, device } = setup;
    const owner = await Visitor.as('admin', tenant);
    await tenant.api.updateDevice({ params: device, body: { owner: owner.email } });
    const loss = await lose(tenant, device);
    const accomplice = await granted(setup, { api: owner.api });
    await accomplice.channel.read(setup.a);
    const body = { answer: 'vouched', deviceIds: [accomplice.deviceId] };
    expect(await codeOf(owner.api.answerIncident({ params: loss, body }))).toBe('forbidden');
    expect(gist(await loss.report())).toBe('exposed 1/3 unvouched-device');
  });

  test('is void if the token that did it was saved on a device that turns out to have been lost by then', async () => {
    const setup = await newRawSetup();
    const { tenant, device } = setup;
    const member = await granted(setup, { isMember: true });
    const adminLaptop = await RawDevice.enroll(tenant);
    const { token } = await tenant.api.saveApiToken({ body: { deviceId: adminLaptop.deviceId } });
    const loss = await lose(tenant, device, { meanwhile: () => member.channel.read(setup.a) });
    await lose(tenant, adminLaptop, {
      async meanwhile() {
        const body = { answer: 'vouched', deviceIds: [member.deviceId] };
        await apiFor(tenant.service.url, token).answerIncident({ params: loss, body });
        expect(gist(await loss.latest())).toBe('clear 0/3');
      },
    });
    expect(gist(await loss.latest())).toBe('exposed 1/3 unvouched-device');
  });
});

describe('a companion', () => {
  test('has its hoard counted until its log is closed and it is vouched for', async () => {
    const { tenant, device, channel, a, b } = await newRawSetup();
    const phone = await RawCompanion.pairedWith(tenant, device);
    await phone.hoard(channel.volumeId, a, b);
    const loss = await lose(tenant, device);
    await phone.close(channel.volumeId);
    expect(gist(await loss.report())).toBe('exposed 2/3 companion-unvouched');
    await tenant.api.updateIncident({ params: loss, body: { safeCompanions: [phone.deviceId] } });
    expect(gist(await loss.latest())).toBe('clear 0/3');
    await tenant.api.revokeDevice({ params: phone, body: {} });
    expect(gist(await loss.latest())).toBe('exposed 2/3 companion-unaccounted');
  });

  test('of a second user of the lost machine owes its log, even if it is vouched for', async () => {
    const setup = await newRawSetup();
    const {
      tenant,
      channel: { volumeId },
    } = setup;
    const second = await granted(setup, { isMember: true });
    const phone = await RawCompanion.pairedWith(tenant, second.device);
    await phone.hoard(volumeId, setup.a);
    const loss = await lose(tenant, setup.device, { keep: [phone.deviceId] });
    await phone.close(volumeId);
    await tenant.api.revokeDevice({ params: second, body: { lostAt: loss.lostAt } });
    expect(gist(await loss.report())).toBe('exposed 1/3 companion-outstanding');
    await phone.close(volumeId);
    expect(gist(await loss.report())).toBe('clear 0/3');
  });

  test('that was lost and came back counts only with what it hoarded until then', async () => {
    const {
      tenant,
      device,
      channel: { volumeId },
      a,
      b,
    } = await newRawSetup();
    const phone = await RawCompanion.pairedWith(tenant, device);
    await phone.hoard(volumeId, a);
    await lose(tenant, phone);
    await tenant.api.restoreDevice({ params: phone });
    await phone.hoard(volumeId, b);
    const loss = await lose(tenant, device, { keep: [phone.deviceId] });
    await phone.close(volumeId);
    expect(statusesIn(await loss.report())).toEqual({ '/a': 'hoarded' });
  });

  test("of the replacement laptop's needs only to be vouched for", async () => {
    const setup = await newRawSetup();
    const loss = await lose(setup.tenant, setup.device);
    const phone = await RawCompanion.pairedWith(setup.tenant, (await granted(setup)).device);
    await phone.hoard(setup.channel.volumeId, setup.a);
    await loss.answer('vouched', [phone]);
    expect(gist(await loss.latest())).toBe('clear 0/3');
  });
});
