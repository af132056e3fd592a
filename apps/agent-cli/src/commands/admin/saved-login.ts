// What `keypad admin login` keeps on the disk: never the token that was typed, but one that ends with this device.
import { authorityIn, Home, readEnrollment } from '@keypad/agent';
import { createClient, Id, ServiceError, withBearer, type Transport } from '@keypad/protocol';
import { httpTransport } from '@keypad/protocol/node';
import { z } from 'zod';
import { UsageError } from '../../failure.js';
import { note } from '../../output/print.js';
import { printable } from '../../output/text.js';

const LOGIN_FILE = 'admin.json';

const Login = z.object({
  version: z.literal(1),
  server: z.string(),
  token: z.string(),
  /** Missing while the token is the one that was typed, which is what earlier releases saved. */
  saved: z.object({ tenantId: Id, deviceId: Id.optional() }).optional(),
});
export type Login = z.infer<typeof Login>;

const home = () => Home.from(process.env);

export function setting(name: string): string | undefined {
  const value = process.env[name]?.trim();
  return value === '' ? undefined : value;
}

export const readLogin = (): Login | undefined =>
  home().readJson(LOGIN_FILE, Login, 'Sign in again with: keypad admin login');

export function transportFor({ server, token }: Pick<Login, 'server' | 'token'>): Transport {
  if (!/^[\x21-\x7e]+$/.test(token))
    throw new UsageError('The API token holds spaces or other stray characters', 'Copy it again, whole.');
  const enrolled = readEnrollment(home());
  const ca =
    authorityIn(setting('KEYPAD_CA_FILE')) ?? (enrolled?.server === server ? enrolled.ca : undefined);
  return withBearer(token, httpTransport(server, { ca }));
}

/** A token can be tied only to a device of its own tenant. Addresses are not compared, as one service may have several. */
function deviceIn(tenantId: string): string | undefined {
  const enrolled = readEnrollment(home());
  return enrolled?.tenantId === tenantId ? enrolled.deviceId : undefined;
}

/** Asks the service for the token to keep in place of this one, and saves it. */
export async function saveLogin(
  { server, token }: Pick<Login, 'server' | 'token'>,
  tenantId: string,
): Promise<Login> {
  const deviceId = deviceIn(tenantId);
  const reply = await createClient(transportFor({ server, token })).saveApiToken({ body: { deviceId } });
  const login: Login = { version: 1, server, token: reply.token ?? token, saved: { tenantId, deviceId } };
  home().writeJson(LOGIN_FILE, login);
  return login;
}

/** Ties a login that was saved by an earlier release, or before this device's present enrollment. */
export async function tieLogin(login: Login): Promise<Login> {
  if (login.saved) {
    const { tenantId, deviceId } = login.saved;
    return [undefined, deviceId].includes(deviceIn(tenantId)) ? login : saveLogin(login, tenantId);
  }
  const { tenantId, actor } = await createClient(transportFor(login)).whoAmI();
  try {
    const exchanged = await saveLogin(login, tenantId);
    note(
      printable(
        `This computer now has an API token of its own in place of the ${actor}. That one still works, and may remain in backups or in the disk's free space.`,
      ),
    );
    return exchanged;
  } catch (error) {
    // Left in place, the token would work again once the device is restored.
    if (error instanceof ServiceError && error.code === 'revoked') home().remove(LOGIN_FILE);
    throw error;
  }
}

/** The enrollment has succeeded whatever happens here, and the next admin command tries again. */
export async function tieLoginAfterEnrolling(): Promise<void> {
  try {
    const login = readLogin();
    if (login) await tieLogin(login);
  } catch (error) {
    note(
      printable(
        `The saved API token is not tied to this device: ${(error as Error).message}. Run keypad admin login or keypad admin logout.`,
      ),
    );
  }
}

/** A damaged file must not keep anyone from signing in or out. */
export function readLoginIfIntact(): Login | undefined {
  try {
    return readLogin();
  } catch {
    return undefined;
  }
}

/** Ends a token that is no longer kept here. A typed one may be in use elsewhere, and is left alone. */
export async function endSavedToken(login: Login | undefined): Promise<void> {
  if (!login?.saved) return;
  try {
    await createClient(transportFor(login)).endSavedApiToken();
  } catch (error) {
    if (error instanceof ServiceError && error.code === 'unauthenticated') return;
    note(
      printable(
        `The token that was saved here could not be ended: ${(error as Error).message}. Revoke it with: keypad admin tokens revoke`,
      ),
    );
  }
}

export const forgetLogin = (): void => home().remove(LOGIN_FILE);
