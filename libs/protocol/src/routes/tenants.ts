import { z } from 'zod';
import { Empty, Id, Label, pageOf, PageQuery, text, Time } from '../fields.js';
import { Permission, type Route } from '../route.js';

export const ApiToken = z.object({
  tokenId: Id,
  name: z.string(),
  permissions: z.array(Permission),
  createdAt: Time,
  expiresAt: Time.nullable(),
  revokedAt: Time.nullable(),
  sourceTokenId: Id.nullish().describe('For a saved token: the one that it was saved from, and ends with'),
  tiedDeviceIds: z.array(Id).optional().describe('It ends for good when one of these is revoked'),
});
export type ApiToken = z.infer<typeof ApiToken>;

export const AdminLogEntry = z.object({
  seq: z.int(),
  at: Time,
  actor: z.string(),
  address: z.string().nullable(),
  action: z.string(),
  details: z.record(z.string(), z.unknown()),
});
export type AdminLogEntry = z.infer<typeof AdminLogEntry>;

export const Slug = z
  .string()
  .trim()
  .toLowerCase()
  .regex(/^[a-z0-9][a-z0-9-]{1,62}$/, 'Use 2 to 63 letters, digits and hyphens');

export const TenantSettings = z.object({
  name: Label,
  slug: Slug.describe('The short name that people type for single sign-on'),
  requireSecondFactor: z.boolean().describe('Whether those who sign in by password must set up TOTP first'),
});
export type TenantSettings = z.infer<typeof TenantSettings>;

const TEN_YEARS_MS = 3653 * 86_400_000;

export const tenantRoutes = {
  createTenant: {
    method: 'POST',
    path: '/v1/tenants',
    summary: "Create a tenant and its owner's API token",
    access: 'operator',
    body: z.strictObject({ name: Label }),
    response: z.object({
      tenantId: Id,
      token: z.string(),
      setupUrl: z.string().describe("A one-time link for the owner's account"),
    }),
    status: 201,
  },
  getTenant: {
    method: 'GET',
    path: '/v1/tenant',
    summary: "Read the tenant's settings",
    access: 'users:read',
    response: TenantSettings,
  },
  updateTenant: {
    method: 'PATCH',
    path: '/v1/tenant',
    summary: "Change the tenant's settings",
    access: 'settings:write',
    body: TenantSettings.partial().strict(),
    response: TenantSettings,
  },
  createApiToken: {
    method: 'POST',
    path: '/v1/api-tokens',
    summary: "Create an API token with at most the caller's permissions; it is shown once",
    access: 'tokens:write',
    body: z.strictObject({
      name: Label,
      permissions: z.array(Permission).min(1).max(64).optional(),
      expiresInMs: z.int().min(1000).max(TEN_YEARS_MS).optional(),
    }),
    response: ApiToken.extend({ token: z.string() }),
    status: 201,
  },
  listApiTokens: {
    method: 'GET',
    path: '/v1/api-tokens',
    summary: 'List API tokens',
    access: 'tokens:write',
    query: PageQuery,
    response: pageOf(ApiToken),
  },
  revokeApiToken: {
    method: 'DELETE',
    path: '/v1/api-tokens/:tokenId',
    summary: 'Revoke an API token',
    access: 'tokens:write',
    params: z.object({ tokenId: Id }),
    response: ApiToken,
  },
  saveApiToken: {
    method: 'POST',
    path: '/v1/me/saved-token',
    summary: "Get a token to keep on a disk in place of the caller's, which ends with it or with the device",
    access: 'account',
    body: z.strictObject({ deviceId: Id.optional().describe('The device that will keep it, once enrolled') }),
    response: ApiToken.extend({
      token: z
        .string()
        .nullable()
        .describe("Null if the caller's is a saved token, which then takes the tie itself"),
    }),
    status: 201,
  },
  endSavedApiToken: {
    method: 'DELETE',
    path: '/v1/me/saved-token',
    summary: "Revoke the caller's token, which must be a saved one",
    access: 'account',
    response: Empty,
  },
  readAdminLog: {
    method: 'GET',
    path: '/v1/admin-log',
    summary: 'Read the admin log, newest first',
    access: 'log:read',
    query: PageQuery.extend({ search: text(200).optional() }),
    response: pageOf(AdminLogEntry),
  },
} as const satisfies Record<string, Route>;
