import { isIP } from 'node:net';
import { createParamDecorator, type ExecutionContext } from '@nestjs/common';
import type { Permission, ProblemCode } from '@keypad/protocol';
import type { ChannelAddress, DeviceAddress } from '@keypad/protocol/node';
import type { FastifyRequest } from 'fastify';

/** Who did something, as the admin log records it. */
export interface Actor {
  actor: string;
  address: string | null;
}

export interface Admin extends Actor {
  tenantId: string;
  permissions: readonly Permission[];
  /** The signed-in user, or the one who made the API token. */
  userId: string | null;
  email: string | null;
  session?: { tokenHash: Buffer; csrfToken: string; isRestricted: boolean };
  /** When the API token expires. */
  expiresAt: string | null;
  tokenId?: string;
  /** The device on which the API token is saved. Whoever has that device has the token. */
  tiedDeviceId?: string;
  /** Every device whose revocation ends the API token, `tiedDeviceId` last. Each new enrollment of a laptop adds one. */
  tiedDeviceIds?: string[];
  /** When the user signed in, for a session. */
  signedInAt?: string;
}

export type SignedInUser = Admin & Required<Pick<Admin, 'session'>> & { userId: string; email: string };

export type DeviceCaller = DeviceAddress & { address: string };
export type ChannelCaller = ChannelAddress & { address: string };

export interface AuthenticatedRequest extends FastifyRequest {
  rawBody?: Buffer;
  caller?: Actor | Admin | DeviceCaller | ChannelCaller;
  proveReply?: (body: string) => Buffer;
  onRefusal?: (code: ProblemCode) => void;
}

/** Whoever the route's `access` let in. */
export const Caller = createParamDecorator(
  (_: unknown, context: ExecutionContext) => context.switchToHttp().getRequest<AuthenticatedRequest>().caller,
);

/** A trusted proxy may pass on anything as an address. */
export function sourceAddress({ ip, socket }: FastifyRequest): string {
  return (isIP(ip) ? ip : (socket.remoteAddress ?? '::')).replace(/^::ffff:(?=\d+\.)|%.*/g, '');
}
