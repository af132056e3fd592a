import { randomUUID } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { codeOf, service } from '../support/fixtures.js';
import { RawDevice } from '../support/raw-device.js';
import { apiFor } from '../support/service.js';
import { uniqueEmail, Visitor } from '../support/visitor.js';

const withApi = (made) => ({ ...made, api: apiFor(service.url, made.token) });
const tokenBy = async ({ api }, body = {}) =>
  withApi(await api.createApiToken({ body: { name: 'made', ...body } }));
const savedOn = async ({ deviceId }, { api }) => withApi(await api.saveApiToken({ body: { deviceId } }));
const outcomes = (...holders) => Promise.all(holders.map(({ api }) => codeOf(api.whoAmI())));

async function setUp() {
  const tenant = await service.newTenant();
  return { tenant, laptop: await RawDevice.enroll(tenant) };
}

describe('a saved token', () => {
  test('ends for good with its device, and so do the tokens that it made', async () => {
    const { tenant, laptop } = await setUp();
    const saved = await savedOn(laptop, tenant);
    const child = await tokenBy(saved);
    const grandchild = await tokenBy(child);
    const elsewhere = await RawDevice.enroll(tenant);
    const moved = await savedOn(elsewhere, child);
    const unrelated = await savedOn(elsewhere, tenant);
    const { token } = await child.api.createEnrollmentToken({ body: { maxUses: 5 } });
    await RawDevice.enroll(tenant, { token });
    const tied = [saved, child, grandchild, moved];
    expect(await outcomes(...tied)).toEqual(tied.map(() => 'accepted'));

    const { revokedAt } = await tenant.api.revokeDevice({ params: laptop, body: {} });
    expect(await codeOf(saved.api.restoreDevice({ params: laptop }))).toBe('unauthenticated');
    expect(await codeOf(savedOn(laptop, tenant))).toBe('revoked');
    await tenant.api.restoreDevice({ params: laptop });
    expect(await outcomes(...tied)).toEqual(tied.map(() => 'unauthenticated'));
    expect(await codeOf(RawDevice.enroll(tenant, { token }))).toBe('enrollment-token-invalid');
    expect(await outcomes(unrelated, await savedOn(laptop, tenant))).toEqual(['accepted', 'accepted']);
    expect((await tenant.api.listApiTokens({ query: {} })).items).toContainEqual(
      expect.objectContaining({ tokenId: saved.tokenId, revokedAt, tiedDeviceIds: [laptop.deviceId] }),
    );
  });

  test('has the permissions and the expiry of the typed one, however few, and ends with it', async () => {
    const { tenant, laptop } = await setUp();
    const typed = await tokenBy(tenant, { permissions: ['devices:read'], expiresInMs: 3_600_000 });
    const saved = await savedOn(laptop, typed);
    expect(saved).toMatchObject({ permissions: ['devices:read'], expiresAt: typed.expiresAt });
    expect(await codeOf(saved.api.revokeDevice({ params: laptop, body: {} }))).toBe('forbidden');
    expect(await codeOf(typed.api.endSavedApiToken())).toBe('conflict');
    await tenant.api.revokeApiToken({ params: typed });
    expect(await outcomes(saved)).toEqual(['unauthenticated']);
  });

  test('gives nobody an account or a role, and shows its tie in the admin log', async () => {
    const { tenant, laptop } = await setUp();
    const member = await Visitor.as('member', tenant);
    const saved = await savedOn(laptop, tenant);
    for (const { api } of [saved, await tokenBy(saved)]) {
      const calls = [
        api.invite({ body: { email: uniqueEmail('thief'), role: 'owner' } }),
        api.resetUser({ params: member }),
        api.setUserRole({ params: member, body: { role: 'owner' } }),
        api.setSso({ body: { issuer: service.url, clientId: 'a', clientSecret: 'b', defaultRole: 'admin' } }),
      ];
      expect(await Promise.all(calls.map(codeOf))).toEqual(calls.map(() => 'forbidden'));
    }
    expect((await tenant.api.readAdminLog({ query: {} })).items[0]).toMatchObject({
      action: 'api-token.create',
      actor: `token owner (${saved.tokenId}) tied to device ${laptop.deviceId}`,
    });
  });

  test('comes only from a token, for a device of its tenant', async () => {
    const [{ tenant, laptop }, other] = [await setUp(), await setUp()];
    expect(await codeOf(savedOn(other.laptop, tenant))).toBe('unknown-device');
    expect(await codeOf(savedOn({ deviceId: randomUUID() }, tenant))).toBe('unknown-device');
    expect(await codeOf(savedOn(laptop, await Visitor.as('admin', tenant)))).toBe('forbidden');
  });
});

describe("ending the sessions of a device's owner", () => {
  async function ownedBy(role) {
    const { tenant, laptop } = await setUp();
    const user = await Visitor.as(role, tenant);
    await tenant.api.updateDevice({ params: laptop, body: { owner: user.email.toUpperCase() } });
    return { tenant, user, params: { deviceId: laptop.deviceId } };
  }

  test("ends that user's sessions, tokens and links, but for the session that asks", async () => {
    const { tenant, user, params } = await ownedBy('admin');
    const token = await tokenBy(user);
    await user.api.invite({ body: { email: uniqueEmail('thief'), role: 'admin' } });
    const phone = await new Visitor(service.url).signIn({ email: user.email });
    const owner = user.email;
    expect(await tenant.api.getOwnerSessions({ params })).toEqual({ owner, sessions: 2, tokens: 1 });

    expect(await phone.api.endOwnerSessions({ params })).toEqual({ owner, sessions: 1, tokens: 1 });
    expect(await outcomes(user, token, phone, tenant)).toEqual([
      'unauthenticated',
      'unauthenticated',
      'accepted',
      'accepted',
    ]);
    expect((await tenant.api.listInvitations({ query: {} })).total).toBe(0);
    expect(await outcomes(await user.signIn({ email: owner }))).toEqual(['accepted']);

    await tenant.api.updateDevice({ params, body: { owner: 'The front desk' } });
    expect(await tenant.api.endOwnerSessions({ params })).toEqual({ owner: null, sessions: 0, tokens: 0 });
  });

  test('leaves no token behind that was being made meanwhile', async () => {
    const { tenant, user, params } = await ownedBy('admin');
    const making = Array.from({ length: 8 }, async () => {
      while ((await codeOf(tokenBy(user))) === 'accepted');
    });
    await tokenBy(user);
    await tenant.api.endOwnerSessions({ params });
    await Promise.all(making);
    expect(await tenant.api.getOwnerSessions({ params })).toMatchObject({ sessions: 0, tokens: 0 });
  });

  test('is refused to a lesser role', async () => {
    const { tenant, user, params } = await ownedBy('owner');
    const admin = await Visitor.as('admin', tenant);
    const revoker = await tokenBy(tenant, { permissions: ['devices:revoke'] });
    for (const { api } of [admin, revoker])
      expect(await codeOf(api.endOwnerSessions({ params }))).toBe('forbidden');
    expect(await outcomes(user)).toEqual(['accepted']);

    const member = await Visitor.as('member', tenant);
    await tenant.api.updateDevice({ params, body: { owner: member.email } });
    expect(await revoker.api.endOwnerSessions({ params })).toMatchObject({ sessions: 1 });
  });

  test('is refused when it would lock the tenant out', async () => {
    const { tenant, user, params } = await ownedBy('owner');
    const token = await tokenBy(user);
    const first = (await tenant.api.listApiTokens({ query: {} })).items.at(-1);
    await token.api.revokeApiToken({ params: first });
    // As for someone who came by single sign-on, which has since been turned off.
    await service.sql('UPDATE users SET password_hash = NULL WHERE user_id = $1', [user.userId]);
    expect(await codeOf(token.api.endOwnerSessions({ params }))).toBe('conflict');
    expect(await outcomes(user, token)).toEqual(['accepted', 'accepted']);

    await Visitor.as('owner', { service, api: token.api });
    await token.api.endOwnerSessions({ params });
    expect(await outcomes(user, token)).toEqual(['unauthenticated', 'unauthenticated']);
  });
});
