import { z } from 'zod';
import { Email, Empty, Id, Label, pageOf, PageQuery, text, Time } from '../fields.js';
import { Role, type Route } from '../route.js';

export const User = z.object({
  userId: Id,
  email: z.string(),
  name: z.string(),
  role: Role,
  hasPassword: z.boolean(),
  hasSecondFactor: z.boolean(),
  usesSso: z.boolean(),
  lastSignInAt: Time.nullable(),
});
export type User = z.infer<typeof User>;

export const Invitation = z.object({
  invitationId: Id,
  email: z.string(),
  role: Role,
  createdAt: Time,
  expiresAt: Time,
});
export type Invitation = z.infer<typeof Invitation>;

const SsoProvider = z.object({
  issuer: z.url({ protocol: /^https?$/ }).pipe(text(500)),
  clientId: Label,
  defaultRole: Role.exclude(['owner'])
    .nullable()
    .describe('The role of people with no account or invitation; null refuses them'),
});

export const SsoSettings = z.object({
  redirectUri: z.string().describe('Register this at the provider'),
  provider: SsoProvider.nullable(),
});
export type SsoSettings = z.infer<typeof SsoSettings>;

export const OwnerSessions = z.object({
  owner: z.string().nullable().describe("The address of the device's owner; null if no user has it"),
  sessions: z.int().describe("Not counting the caller's own"),
  tokens: z.int(),
});
export type OwnerSessions = z.infer<typeof OwnerSessions>;

const UserParams = z.object({ userId: Id });
const Link = z.object({ url: z.string().describe('Shown once; pass it on yourself'), expiresAt: Time });

// Nobody can give a role, or act on a user, with a permission that they lack themselves.
export const userRoutes = {
  listUsers: {
    method: 'GET',
    path: '/v1/users',
    summary: 'List users',
    access: 'users:read',
    query: PageQuery,
    response: pageOf(User),
  },
  setUserRole: {
    method: 'PATCH',
    path: '/v1/users/:userId',
    summary: "Change a user's role; the last owner stays one",
    access: 'users:write',
    params: UserParams,
    body: z.strictObject({ role: Role }),
    response: User,
  },
  removeUser: {
    method: 'DELETE',
    path: '/v1/users/:userId',
    summary: 'Remove a user, with their sessions, API tokens and links',
    access: 'users:write',
    params: UserParams,
    response: Empty,
  },
  resetUser: {
    method: 'POST',
    path: '/v1/users/:userId/reset',
    summary: 'Make a one-time link that sets a new password and turns TOTP off',
    access: 'users:write',
    params: UserParams,
    response: Link,
    status: 201,
  },
  getOwnerSessions: {
    method: 'GET',
    path: '/v1/devices/:deviceId/owner-sessions',
    summary: 'Count the sessions and API tokens of the user who owns a device',
    access: 'devices:revoke',
    params: z.object({ deviceId: Id }),
    response: OwnerSessions,
  },
  endOwnerSessions: {
    method: 'POST',
    path: '/v1/devices/:deviceId/end-sessions',
    summary: 'End the sessions, API tokens and links of the user who owns a device, and say how many ended',
    access: 'devices:revoke',
    params: z.object({ deviceId: Id }),
    response: OwnerSessions,
  },
  invite: {
    method: 'POST',
    path: '/v1/invitations',
    summary: 'Invite someone; it replaces an earlier invitation to the same address',
    access: 'users:write',
    body: z.strictObject({ email: Email, role: Role }),
    response: Invitation.extend(Link.shape),
    status: 201,
  },
  listInvitations: {
    method: 'GET',
    path: '/v1/invitations',
    summary: 'List open invitations',
    access: 'users:read',
    query: PageQuery,
    response: pageOf(Invitation),
  },
  revokeInvitation: {
    method: 'DELETE',
    path: '/v1/invitations/:invitationId',
    summary: 'Revoke an invitation',
    access: 'users:write',
    params: z.object({ invitationId: Id }),
    response: Empty,
  },
  getSso: {
    method: 'GET',
    path: '/v1/sso',
    summary: 'Read the OIDC settings',
    access: 'users:read',
    response: SsoSettings,
  },
  setSso: {
    method: 'PUT',
    path: '/v1/sso',
    summary: 'Set the OIDC provider, after checking that it answers',
    access: 'settings:write',
    body: SsoProvider.extend({
      clientSecret: text(1000).min(1).optional().describe('May be left out while the issuer stays the same'),
    }).strict(),
    response: SsoSettings,
  },
  removeSso: {
    method: 'DELETE',
    path: '/v1/sso',
    summary: 'Turn single sign-on off',
    access: 'settings:write',
    response: SsoSettings,
  },
} as const satisfies Record<string, Route>;
