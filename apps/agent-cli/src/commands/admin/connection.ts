import { createClient, Id, LIMITS, type ApiClient, type Page, type Transport } from '@keypad/protocol';
import { serviceOrigin } from '@keypad/protocol/node';
import type { Command } from 'commander';
import { UsageError } from '../../failure.js';
import { API_TOKEN, fileOption, secretFrom } from '../../input/secrets.js';
import { print } from '../../output/print.js';
import { printable } from '../../output/text.js';
import {
  endSavedToken,
  forgetLogin,
  readLogin,
  readLoginIfIntact,
  saveLogin,
  setting,
  tieLogin,
  transportFor,
} from './saved-login.js';

const DEFAULT_SERVER = 'http://127.0.0.1:4700';

/** A saved token is sent only to the server that it was saved for, and does nothing until it is tied to this device. */
export function connection(): { server: string; api: ApiClient } {
  const login = readLogin();
  const server = serviceOrigin(setting('KEYPAD_SERVER') ?? login?.server ?? DEFAULT_SERVER);
  const token = setting('KEYPAD_TOKEN');
  if (token !== undefined) return { server, api: createClient(transportFor({ server, token })) };
  if (login?.server !== server)
    throw new UsageError(
      `You are not signed in to ${server}`,
      'Run keypad admin login, or set KEYPAD_SERVER and KEYPAD_TOKEN.',
    );
  let tied: Promise<Transport> | undefined;
  const transport: Transport = async (request) =>
    (await (tied ??= tieLogin(login).then(transportFor)))(request);
  return { server, api: createClient(transport) };
}

export async function allPages<Item>(
  fetchPage: (query: { limit: number; offset: number }) => Promise<Page<Item>>,
  most = Infinity,
): Promise<Item[]> {
  const all: Item[] = [];
  for (;;) {
    const { items, total } = await fetchPage({
      limit: Math.min(LIMITS.pageSize, most - all.length),
      offset: all.length,
    });
    all.push(...items);
    if (items.length === 0 || all.length >= Math.min(total, most)) return all;
  }
}

export const idOf =
  (what: string, whereToLook: string) =>
  (text: string): string => {
    const id = Id.safeParse(text.trim()).data;
    if (id === undefined)
      throw new UsageError(
        `There is no ${what} with the ID "${text}": an ID is a UUID`,
        `Find it with: ${whereToLook}`,
      );
    return id;
  };

export const parseDeviceId = idOf('device', 'keypad admin devices list');

export const parseVolumeId = idOf('volume', 'keypad admin volumes list');

export function addLoginCommands(admin: Command): void {
  admin
    .command('login')
    .description('exchange an API token for one that ends with this device, and save that for later commands')
    .option('--server <url>', "the service's address", setting('KEYPAD_SERVER') ?? DEFAULT_SERVER)
    .addOption(fileOption(API_TOKEN))
    .action(async (options: { server: string; tokenFile?: string }, command: Command) => {
      const server = serviceOrigin(options.server);
      using secret = await secretFrom(API_TOKEN, options.tokenFile)();
      const token = secret.bytes.toString().trim();
      const me = await createClient(transportFor({ server, token })).whoAmI();
      const earlier = readLoginIfIntact();
      const login = await saveLogin({ server, token }, me.tenantId);
      if (earlier?.token !== login.token && earlier?.token !== token) await endSavedToken(earlier);
      const tiedDeviceId = login.saved?.deviceId ?? null;
      print(command, { server, ...me, tiedDeviceId }, () =>
        [
          printable(`Signed in to ${me.tenantName} at ${server}`),
          tiedDeviceId
            ? 'The saved token ends when this device is revoked.'
            : 'This computer is not enrolled there, so if it is lost, revoke the saved token yourself.',
        ].join('\n'),
      );
    });

  admin
    .command('logout')
    .description('end the saved API token, and forget it')
    .action(async (_: unknown, command: Command) => {
      const login = readLoginIfIntact();
      forgetLogin();
      await endSavedToken(login);
      print(command, { signedIn: false }, () => 'Signed out.');
    });
}

/** For an option or an argument that may be repeated. */
export const collectDeviceIds = (id: string, earlier: string[] = []): string[] => [
  ...earlier,
  parseDeviceId(id),
];
