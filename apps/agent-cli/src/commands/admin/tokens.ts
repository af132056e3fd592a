import { PERMISSIONS, type ApiToken, type EnrollmentToken, type Permission } from '@keypad/protocol';
import { Option, type Command } from 'commander';
import { parseDuration } from '../../input/duration.js';
import { parseCount } from '../../input/numbers.js';
import { note, print } from '../../output/print.js';
import { count, localTime, printable, table } from '../../output/text.js';
import { allPages, connection, idOf } from './connection.js';

function addEnrollmentTokenCommands(admin: Command): void {
  admin
    .command('enroll-token')
    .description('make a token with which devices enroll')
    .option('--uses <count>', 'how many devices may use it (default: 1)', parseCount)
    .option('--expires-in <duration>', 'how long it lasts (default: 24h)', parseDuration)
    .option('--owner <owner>', 'who will own the devices')
    .action(
      async (
        { uses, expiresIn, owner }: { uses?: number; expiresIn?: number; owner?: string },
        command: Command,
      ) => {
        const { api, server } = connection();
        const created = await api.createEnrollmentToken({
          body: { maxUses: uses, expiresInMs: expiresIn, owner },
        });
        print(command, created, () => {
          note(
            `Good for ${count(created.maxUses, 'device')} until ${String(localTime(created.expiresAt))}. Use it with: keypad enroll --server ${server} --token TOKEN`,
          );
          return created.token;
        });
      },
    );

  const tokens = admin.command('enroll-tokens').description('list and revoke enrollment tokens');
  tokens
    .command('list')
    .description('list enrollment tokens')
    .action(async (_: unknown, command: Command) => {
      const { api } = connection();
      const found = await allPages((query) => api.listEnrollmentTokens({ query }));
      print(command, found, () =>
        table<EnrollmentToken>(
          {
            'TOKEN ID': (token) => token.tokenId,
            USED: (token) => `${token.uses} of ${token.maxUses}`,
            OWNER: (token) => token.owner,
            EXPIRES: (token) => (token.revokedAt ? 'revoked' : localTime(token.expiresAt)),
          },
          found,
        ),
      );
    });
  tokens
    .command('revoke')
    .description('stop an enrollment token from being used')
    .argument('<token-id>', 'from the list', idOf('enrollment token', 'keypad admin enroll-tokens list'))
    .action(async (tokenId: string, _: unknown, command: Command) => {
      print(
        command,
        await connection().api.revokeEnrollmentToken({ params: { tokenId } }),
        () => 'Revoked the enrollment token.',
      );
    });
}

function addApiTokenCommands(admin: Command): void {
  const tokens = admin.command('tokens').description('manage API tokens');
  tokens
    .command('create')
    .description('make an API token; it is shown once')
    .argument('<name>', 'what the admin log will call it')
    .addOption(
      new Option('--permission <permission...>', 'what it may do (default: all that you may)').choices(
        PERMISSIONS,
      ),
    )
    .option('--expires-in <duration>', 'how long it lasts (default: until it is revoked)', parseDuration)
    .action(
      async (name: string, options: { permission?: Permission[]; expiresIn?: number }, command: Command) => {
        const created = await connection().api.createApiToken({
          body: { name, permissions: options.permission, expiresInMs: options.expiresIn },
        });
        if (created.tiedDeviceIds?.length)
          note(
            'Like the token that made it, this one ends when this device is revoked. For one that does not, use the dashboard.',
          );
        print(command, created, () => created.token);
      },
    );
  tokens
    .command('list')
    .description('list API tokens')
    .action(async (_: unknown, command: Command) => {
      const { api } = connection();
      const found = await allPages((query) => api.listApiTokens({ query }));
      print(command, found, () =>
        table<ApiToken>(
          {
            'TOKEN ID': (token) => token.tokenId,
            NAME: (token) => token.name,
            EXPIRES: (token) => (token.revokedAt ? 'revoked' : (localTime(token.expiresAt) ?? 'never')),
            'TIED TO': (token) => token.tiedDeviceIds?.at(-1) ?? null,
            PERMISSIONS: (token) =>
              token.permissions.length === PERMISSIONS.length ? 'all' : token.permissions.join(' '),
          },
          found,
        ),
      );
    });
  tokens
    .command('revoke')
    .description('stop an API token from working')
    .argument('<token-id>', 'from the list', idOf('API token', 'keypad admin tokens list'))
    .action(async (tokenId: string, _: unknown, command: Command) => {
      const token = await connection().api.revokeApiToken({ params: { tokenId } });
      print(command, token, () => printable(`Revoked the API token "${token.name}".`));
    });
}

export function addTokenCommands(admin: Command): void {
  addEnrollmentTokenCommands(admin);
  addApiTokenCommands(admin);
}
