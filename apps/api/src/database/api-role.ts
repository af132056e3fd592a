import { createHash } from 'node:crypto';
import { deriveKey, type Secret } from '@keypad/crypto';
import pg from 'pg';

/** Everything that the API's role may do. It owns nothing, so it can lift no trigger or policy. */
const RIGHTS: Record<string, string> = {
  'service_secrets, migrations': 'SELECT',
  tenants:
    'SELECT, INSERT, UPDATE (name, slug, require_second_factor, policy, labels, alarm_rules, retention)',
  'users, sessions, links, sso_providers, attempts': 'SELECT, INSERT, UPDATE, DELETE',
  api_tokens: 'SELECT, INSERT, UPDATE (revoked_at, tied_device_ids)',
  admin_log: 'SELECT, INSERT',
  enrollment_tokens: 'SELECT, INSERT, UPDATE (uses, revoked_at)',
  // A device that has enrolled cannot be deleted: its contact, which can't be, refers to it.
  devices: 'SELECT, INSERT, UPDATE, DELETE',
  device_contacts: 'SELECT, INSERT, UPDATE',
  incidents:
    'SELECT, INSERT, UPDATE (lost_at, noticed_at, aware_at, outcome, ended_at, recovered_at, replacement_device_id, assessment, safe_companions, kept_devices, changed_at)',
  volumes:
    'SELECT, INSERT, UPDATE (owner_device_id, rekeyed_at, presence_generation, secret_ids, binding_version, settled_version, withdrawals)',
  incident_answers: 'SELECT, INSERT, UPDATE, DELETE',
  device_machines: 'SELECT, INSERT',
  writers: 'SELECT, INSERT, UPDATE, DELETE',
  grants: 'SELECT, INSERT, UPDATE (closed_by, ended_at, is_member)',
  'grant_access, live_pairings': 'SELECT',
  'companions, companion_logs': 'SELECT, INSERT, UPDATE',
  pairings: 'SELECT, INSERT, UPDATE, DELETE',
  presence_approvals: 'SELECT, INSERT, DELETE',
  remote_keys: 'SELECT, INSERT, UPDATE (wrapped, secret_ids)',
  sealing_keys: 'SELECT, INSERT, UPDATE (replace_at, last_used_at)',
  sealing_key_holders: 'SELECT, INSERT, UPDATE (handed_in_at), DELETE',
  'custodians, secrets, orders': 'SELECT, INSERT, UPDATE',
  holds: 'SELECT, INSERT, UPDATE (released_at)',
  'rules, rule_files': 'SELECT, INSERT, UPDATE, DELETE',
  key_log: 'SELECT, INSERT',
  gap_ends: 'SELECT, INSERT, UPDATE (through)',
  journeys: 'SELECT, INSERT, UPDATE',
  named_companions: 'SELECT, INSERT',
  name_log: 'SELECT, INSERT',
  reports:
    'SELECT, INSERT, UPDATE (state, finished_at, final, exposed, verdict, verdict_kind, document, evidence)',
  report_pdfs: 'SELECT, INSERT',
  service_state: 'SELECT, UPDATE (restored_at, is_restore_declared, custodians_needed)',
  'ticks, record_keepers': 'SELECT, INSERT, UPDATE',
  'feed, device_networks': 'SELECT, INSERT',
  'checkpoints, log_audits': 'SELECT, INSERT, UPDATE',
  alarms: 'SELECT, INSERT, UPDATE (is_logged, acknowledged_at, acknowledged_by)',
  'grown_logs, suspensions, decoys': 'SELECT, INSERT, DELETE',
  'log_tiles, device_boots, read_windows, destinations, deliveries': 'SELECT, INSERT, UPDATE, DELETE',
  'known_names, report_summaries, report_files': 'SELECT, INSERT, UPDATE, DELETE',
  'ALL TABLES IN SCHEMA bullmq': 'SELECT, INSERT, UPDATE, DELETE',

  // BullMQ makes a sequence for each queue as it goes.
  'SCHEMA bullmq': 'USAGE, CREATE',
  'SCHEMA public': 'USAGE',
};

// Roles belong to the whole server, which may hold several installations.
const roleOf = (database: string) =>
  `keypad_api_${createHash('sha256').update(database).digest('hex').slice(0, 8)}`;

/** Each root key has a login of its own, so that replicas with the old one and the new one can run side by side. */
export function loginOf(database: string, rootKey: Secret): { user: string; password: string } {
  using name = deriveKey(rootKey, 'database-user');
  using password = deriveKey(rootKey, 'database-password');
  return {
    user: `${roleOf(database)}_${name.bytes.toString('hex', 0, 4)}`,
    password: password.bytes.toString('hex'),
  };
}

/** Creates or updates the role that the API acts as. It is one transaction, so a running replica never lacks a right. */
export async function grantRights(owner: pg.Client): Promise<void> {
  const name = roleOf(owner.database ?? '');
  const existing = await owner.query('SELECT FROM pg_roles WHERE rolname = $1', [name]);
  // The others are the role's own, and not the owner's to grant.
  const sequences = await owner.query<{ name: string }>(
    `SELECT format('bullmq.%I', sequencename) AS name FROM pg_sequences WHERE schemaname = 'bullmq' AND sequenceowner = current_user`,
  );
  await owner.query(`
    ${existing.rowCount ? '' : `CREATE ROLE ${name};`}
    GRANT CONNECT ON DATABASE ${pg.escapeIdentifier(owner.database ?? '')} TO ${name};
    REVOKE ALL ON ALL TABLES IN SCHEMA public FROM ${name};
    ${sequences.rows.map((sequence) => `GRANT USAGE, SELECT, UPDATE ON ${sequence.name} TO ${name};`).join('\n')}
    ${Object.entries(RIGHTS)
      .map(([object, rights]) => `GRANT ${rights} ON ${object} TO ${name};`)
      .join('\n')}`);
}

/** The logins of earlier root keys that are still let in, and whether a replica is using one. */
export async function formerLogins(owner: pg.Client, rootKeys: Secret[]): Promise<{ inUse: boolean }[]> {
  const database = owner.database ?? '';
  const { rows } = await owner.query<{ inUse: boolean }>(
    `SELECT EXISTS (SELECT FROM pg_stat_activity WHERE usename = rolname) AS "inUse" FROM pg_roles WHERE starts_with(rolname, $1) AND rolcanlogin AND rolname <> ALL ($2)`,
    [`${roleOf(database)}_`, rootKeys.map((key) => loginOf(database, key).user)],
  );
  return rows;
}

/** Lets these root keys in, and shuts out every earlier one. */
export async function admitLogins(owner: pg.Client, rootKeys: Secret[]): Promise<void> {
  const role = roleOf(owner.database ?? '');
  const logins = rootKeys.map((key) => loginOf(owner.database ?? '', key));
  const known = (
    await owner.query<{ name: string }>(
      'SELECT rolname AS name FROM pg_roles WHERE starts_with(rolname, $1)',
      [`${role}_`],
    )
  ).rows.map(({ name }) => name);
  for (const { user, password } of logins) {
    await owner.query(`
      ${known.includes(user) ? `ALTER ROLE ${user}` : `CREATE ROLE ${user} IN ROLE ${role}`} LOGIN PASSWORD ${pg.escapeLiteral(password)};
      -- What it makes, such as the queue's sequences, must belong to the role that all logins share.
      ALTER ROLE ${user} SET role = ${role};
      -- A release must see a revocation that committed while it waited for its lock.
      ALTER ROLE ${user} SET default_transaction_isolation = 'read committed';
      -- A replica that is cut off must not keep a volume's lock.
      ALTER ROLE ${user} SET tcp_keepalives_idle = 5;
      ALTER ROLE ${user} SET tcp_keepalives_interval = 2;
      ALTER ROLE ${user} SET tcp_keepalives_count = 3;
      ALTER ROLE ${user} SET tcp_user_timeout = 15000`);
    known.push(user);
  }
  for (const former of known.filter((name) => !logins.some(({ user }) => user === name)))
    await owner.query(`ALTER ROLE ${pg.escapeIdentifier(former)} NOLOGIN`);
}

export function apiUrlOf(serverUrl: string, database: string, rootKey: Secret): string {
  const url = new URL(serverUrl);
  url.pathname = `/${encodeURIComponent(database)}`;
  // Parameters take precedence over the address's own user, and also work when the host is a socket.
  for (const [name, value] of Object.entries(loginOf(database, rootKey))) url.searchParams.set(name, value);
  url.username = url.password = '';
  return url.href;
}
