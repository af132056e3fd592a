import { Injectable, type CanActivate, type ExecutionContext } from '@nestjs/common';
import { constantTimeEqual } from '@keypad/crypto';
import {
  CSRF_HEADER,
  routes,
  ServiceError,
  type Access,
  type Permission,
  type Route,
} from '@keypad/protocol';
import { routeOf } from '../http/endpoint.js';
import { RateLimits } from '../limits/rate-limits.js';
import { Runtime } from '../startup/runtime.js';
import { AgentAuthenticator } from './agent-authenticator.js';
import type { Holder } from './api-tokens.service.js';
import { sourceAddress, type AuthenticatedRequest } from './callers.js';
import { SessionsService } from './sessions.service.js';
import { runStrategy } from './strategies.js';
import { hashToken } from './tokens.js';

const sameText = (a: string, b: string) => constantTimeEqual(hashToken(a), hashToken(b));

const isFromAnotherSite = ({ headers }: AuthenticatedRequest) =>
  ['cross-site', 'same-site'].includes(String(headers['sec-fetch-site']));

const crossSite = () =>
  new ServiceError(
    'cross-site',
    'The request did not come from the dashboard',
    'Reload the page, and try again.',
  );

/**
 * These give a person a way to sign in, or more rights. That cannot end with a device: every colleague whom an
 * administrator ever invited would be locked out when her laptop is lost. So a tied token may not call them.
 */
const OUTLASTS_A_DEVICE = new Set<Route | undefined>([
  routes.invite,
  routes.resetUser,
  routes.setUserRole,
  routes.setSso,
]);

function checkTie({ caller }: AuthenticatedRequest, route: Route | undefined): void {
  if (!caller || !('tiedDeviceId' in caller) || !caller.tiedDeviceId || !OUTLASTS_A_DEVICE.has(route)) return;
  throw new ServiceError(
    'forbidden',
    'An API token that is tied to a device cannot invite, reset or give roles to users, or set up single sign-on',
    'Use the dashboard, or set KEYPAD_TOKEN for this one command to a token that is not tied.',
  );
}

/** Guards every route. One that does not say who may call it is refused. */
@Injectable()
export class AccessGuard implements CanActivate {
  constructor(
    private readonly agents: AgentAuthenticator,
    private readonly sessions: SessionsService,
    private readonly runtime: Runtime,
    private readonly limits: RateLimits,
  ) {}

  async canActivate(context: ExecutionContext): Promise<boolean> {
    const request = context.switchToHttp().getRequest<AuthenticatedRequest>();
    const route = routeOf(context);
    await this.admit(request, route?.access);
    this.limits.charge(request, route);
    checkTie(request, route);
    return true;
  }

  async admit(request: AuthenticatedRequest, access: Access | undefined): Promise<void> {
    // Also keeps another site from signing a browser in to an account of its own choosing.
    if (request.method !== 'GET' && isFromAnotherSite(request)) throw crossSite();
    if (access === undefined) throw new ServiceError('forbidden', 'This route is open to nobody');
    else if (access === 'public') request.caller = { actor: 'anonymous', address: sourceAddress(request) };
    else if (access === 'operator') this.#operator(request);
    else if (access === 'channel') this.agents.channel(request);
    else
      await this.limits.authenticate(request, () =>
        access === 'device' ? this.agents.device(request) : this.#account(request, access),
      );
  }

  #operator(request: AuthenticatedRequest): void {
    if (!sameText(request.headers.authorization ?? '', `Bearer ${this.runtime.operatorToken}`)) {
      throw new ServiceError(
        'unauthenticated',
        'This route needs the operator token',
        'It is in operator-token in the data folder.',
      );
    }
    request.caller = { actor: 'operator', address: sourceAddress(request) };
  }

  async #account(request: AuthenticatedRequest, needed: Permission | 'account' | 'session'): Promise<void> {
    const holder = request.headers.authorization
      ? await this.#tokenHolder(request)
      : await this.#sessionHolder(request);
    if (needed === 'session' && !holder.session) {
      throw new ServiceError(
        'forbidden',
        'This is for a signed-in user, not an API token',
        'Use the dashboard.',
      );
    }
    if (needed !== 'account' && needed !== 'session' && !holder.permissions.includes(needed)) {
      throw new ServiceError(
        'forbidden',
        `This needs the permission ${needed}`,
        'Ask an administrator for a role or a token that has it.',
      );
    }
    request.caller = { ...holder, address: sourceAddress(request) };
  }

  async #tokenHolder({ headers }: AuthenticatedRequest): Promise<Holder> {
    // Given the query too, Passport would take a token from it, where logs and proxies keep it.
    const holder = await runStrategy<Holder>('api-token', { headers });
    if (holder) return holder;
    throw new ServiceError(
      'unauthenticated',
      'The API token is unknown, expired or revoked, or was tied to a device that has been revoked',
      "Use a current one. The first is in admin-token in the service's data folder.",
    );
  }

  async #sessionHolder(request: AuthenticatedRequest): Promise<Holder> {
    const holder = await this.sessions.authenticate(request);
    if (!holder?.session)
      throw new ServiceError(
        'unauthenticated',
        'You are not signed in',
        'Sign in, or send an API token as a Bearer credential.',
      );
    const provesOrigin =
      request.method === 'GET' || sameText(String(request.headers[CSRF_HEADER]), holder.session.csrfToken);
    if (!provesOrigin || isFromAnotherSite(request)) throw crossSite();
    return holder;
  }
}
