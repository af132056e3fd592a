import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { codeOf, scratch, service } from '../support/fixtures.js';
import { Machine } from '../support/machine.js';
import { apiFor } from '../support/service.js';

const loginFile = (laptop) => `${laptop.home}/admin.json`;
const savedToken = (laptop) => JSON.parse(readFileSync(loginFile(laptop), 'utf8')).token;
const outcomeOf = (token) => codeOf(apiFor(service.url, token).whoAmI());
const withSaved = (laptop, ...parameters) =>
  laptop.attempt(['admin', ...parameters], { env: { KEYPAD_TOKEN: '' } });
const revoke = ({ tenant, deviceId }) => tenant.api.revokeDevice({ params: { deviceId }, body: {} });

async function enrolledLaptop() {
  const laptop = new Machine(scratch(), await service.newTenant());
  await laptop.enrollQuickly();
  return laptop;
}

function saveAsEarlierReleasesDid(laptop) {
  const login = { version: 1, server: service.url, token: laptop.tenant.token };
  writeFileSync(loginFile(laptop), JSON.stringify(login));
}

test('a revoked laptop cannot restore itself with the token that login saved', async () => {
  const laptop = await enrolledLaptop();
  const { tenant, deviceId } = laptop;
  expect(await laptop.json('admin', 'login')).toMatchObject({ tiedDeviceId: deviceId });
  expect(readFileSync(loginFile(laptop), 'utf8')).not.toContain(tenant.token);
  expect((await withSaved(laptop, 'tokens', 'list')).stdout).toContain(deviceId);
  await revoke(laptop);
  expect((await withSaved(laptop, 'restore', deviceId)).stderr).toContain('device that has been revoked');
  expect((await tenant.api.getDevice({ params: { deviceId } })).state).toBe('revoked');
});

test('a token that was saved before enrolling is tied by enrolling', async () => {
  const laptop = new Machine(scratch(), await service.newTenant());
  expect(await laptop.json('admin', 'login')).toMatchObject({ tiedDeviceId: null });
  const token = savedToken(laptop);
  await laptop.enroll();
  expect(await outcomeOf(token)).toBe('accepted');
  await revoke(laptop);
  expect([savedToken(laptop), await outcomeOf(token)]).toEqual([token, 'unauthenticated']);
});

test.each(['earlier', 'later'])('after enroll --force it ends with the %s enrollment', async (which) => {
  const laptop = await enrolledLaptop();
  await laptop.keypad('admin', 'login');
  const { token } = await laptop.tenant.api.createEnrollmentToken({ body: {} });
  const later = await laptop.json('enroll', '--force', '--server', service.url, '--token', token);
  expect(await outcomeOf(savedToken(laptop))).toBe('accepted');
  await revoke(which === 'earlier' ? laptop : { ...later, tenant: laptop.tenant });
  expect(await outcomeOf(savedToken(laptop))).toBe('unauthenticated');
});

test('a typed token on the disk is exchanged at its first use, or forgotten on a revoked device', async () => {
  const laptop = await enrolledLaptop();
  saveAsEarlierReleasesDid(laptop);
  expect((await withSaved(laptop, 'devices', 'list')).stdout).toContain(laptop.deviceId);
  await revoke(laptop);
  expect(await outcomeOf(savedToken(laptop))).toBe('unauthenticated');

  saveAsEarlierReleasesDid(laptop);
  expect((await withSaved(laptop, 'restore', laptop.deviceId)).stderr).toContain('This device is revoked');
  expect([existsSync(loginFile(laptop)), await outcomeOf(laptop.tenant.token)]).toEqual([false, 'accepted']);
});

test('signing in again, or out, ends the saved token', async () => {
  const laptop = await enrolledLaptop();
  await laptop.keypad('admin', 'login');
  const first = savedToken(laptop);
  const otherTenant = await service.newTenant();
  await laptop.attempt(['admin', 'login'], { env: { KEYPAD_TOKEN: otherTenant.token } });
  const second = savedToken(laptop);
  expect([await outcomeOf(first), await outcomeOf(second)]).toEqual(['unauthenticated', 'accepted']);
  await laptop.keypad('admin', 'logout');
  expect([await outcomeOf(second), await outcomeOf(otherTenant.token)]).toEqual([
    'unauthenticated',
    'accepted',
  ]);
});
