import { z } from 'zod';

export const PERMISSIONS = [
  'devices:read',
  'devices:enroll',
  'devices:write',
  'devices:revoke',
  'devices:own',
  'grants:write',
  'policy:read',
  'policy:write',
  'reports:read',
  'reports:write',
  'retention:write',
  'users:read',
  'users:write',
  'tokens:write',
  'settings:write',
  'log:read',
] as const;
export const Permission = z.enum(PERMISSIONS);
export type Permission = z.infer<typeof Permission>;

export const Role = z.enum(['owner', 'admin', 'auditor', 'member']);
export type Role = z.infer<typeof Role>;

export const ROLE_PERMISSIONS: Record<Role, readonly Permission[]> = {
  owner: PERMISSIONS,
  admin: PERMISSIONS.filter((permission) => permission !== 'settings:write'),
  auditor: PERMISSIONS.filter((permission) => permission.endsWith(':read')),
  member: ['devices:own'],
};

/**
 * Who may call a route. `account` is any API token or signed-in user, `session` only the latter,
 * and a permission is whichever of them holds it.
 */
export type Access = 'public' | 'operator' | 'device' | 'channel' | 'account' | 'session' | Permission;

/** With a session cookie, every request but GET must carry the `csrfToken` of `/v1/me` in this header. */
export const CSRF_HEADER = 'keypad-csrf';

/** Where a service offers the npm package for laptops. */
export const AGENT_PACKAGE_PATH = '/keypad-agent.tgz';

/** The one description of a route, from which the server, OpenAPI and the clients all work. */
export interface Route {
  method: 'GET' | 'POST' | 'PUT' | 'PATCH' | 'DELETE';
  path: string;
  summary: string;
  access: Access;
  params?: z.ZodObject;
  query?: z.ZodObject;
  body?: z.ZodType;
  /** A schema for JSON, or the media types of a download. */
  response: z.ZodType | readonly string[];
  status?: 201 | 202 | 303;
  /** In place of `LIMITS.bodyBytes`. */
  bodyLimit?: number;
}

type RequestPart = 'params' | 'query' | 'body';

/** A query with no required field may be left out, and so may an optional body. */
type RequiredPart<R extends Route> = {
  [Part in RequestPart & keyof R]: (Part extends 'query' ? object : undefined) extends z.input<R[Part]>
    ? never
    : Part;
}[RequestPart & keyof R];

/** What a client passes. */
export type RouteInput<R extends Route> = { [Part in RequestPart & keyof R]?: z.input<R[Part]> } & {
  [Part in RequiredPart<R>]: z.input<R[Part]>;
};
/** What a handler is given, after validation. */
export type RouteRequest<R extends Route> = { [Part in RequestPart & keyof R]: z.output<R[Part]> };
export type RouteOutput<R extends Route> = R['response'] extends z.ZodType
  ? z.output<R['response']>
  : Uint8Array;
