import { leafHash, NoteKey, Secret, sha256, SigningKey, TreeHasher, verifyConsistency } from '@keypad/crypto';
import { checkpointText, openCheckpoint, originOf, sealText } from '@keypad/protocol/node';

import { describe, expect, test } from 'vitest';
import { codeOf, keyLog, newRawSetup, service } from '../support/fixtures.js';
import { moment, until } from '../support/processes.js';
import { RawDevice } from '../support/raw-device.js';
import { audit, exposed, finishedReport, reportOn, verify } from '../support/reports.js';

const asSuperuser = (statement) => service.sql(`SET session_replication_role = replica; ${statement}`);
const UNKNOWN = { '/a': 'unknown', '/b': 'unknown', '/c': 'unknown' };

/** A thief has read a, and the device is revoked. */
async function theft() {
  const setup = await newRawSetup();
  const { tenant, channel, params, a } = setup;
  const save = async () => Buffer.from(await tenant.api.exportCheckpoints({ query: params })).toString();
  const [before, lostAt] = [await save(), await moment()];
  const { position } = await channel.read(a);
  await tenant.api.revokeDevice({ params, body: {} });
  const exportBundle = async (reportId) =>
    Buffer.from(
      await tenant.api.exportReport({ params: { reportId }, query: { format: 'bundle' } }),
    ).toString();
  return {
    ...setup,
    before,
    lostAt,
    position,
    save,
    exportBundle,
    bundle: async () => exportBundle(await finishedReport(tenant, params.deviceId, lostAt)),
  };
}

describe('a bundle', () => {
  test('verifies under its key and earlier checkpoints, and holds nothing of another device', async () => {
    const { tenant, before, bundle, a } = await theft();
    const other = await RawDevice.enroll(tenant, { name: 'bystander' });
    const { volumeId } = await other.newVolume();
    await tenant.api.revokeDevice({ params: other, body: {} });
    const [text, { key, fingerprint }] = [await bundle(), await tenant.api.getLogProof()];

    expect(await verify(text, { key, checkpoints: before.replaceAll('\n', '\r\n') })).toMatchObject({
      ...{
        verdict: '1 of 3 files was exposed',
        final: true,
        fingerprint,
        digest: sha256(text).toString('hex'),
      },
      anchors: [{ savedAt: expect.any(String) }, { savedAt: expect.any(String) }],
    });
    expect([a, other.deviceId, volumeId, 'bystander'].map((part) => text.includes(part))).toEqual([
      true,
      false,
      false,
      false,
    ]);
    await expect(verify(text, { key: `SHA256:${'0'.repeat(64)}` })).rejects.toThrow(
      'not the key that you gave',
    );
    await expect(verify(text, { checkpoints: (await theft()).before })).rejects.toThrow(
      'No saved checkpoint',
    );
  });

  test('fails with any byte changed, and with any line dropped, doubled or moved', async () => {
    const text = await (await theft()).bundle();
    const lines = text.split(/(?<=\n)/);
    const altered = lines.flatMap((line, index) =>
      [
        lines.toSpliced(index, 1),
        lines.toSpliced(index, 0, line),
        ...(index > 0 ? [lines.toSpliced(index - 1, 2, line, lines[index - 1])] : []),
      ].map((changed) => changed.join('')),
    );
    for (let at = 0; at < text.length; at += 13)
      altered.push(Buffer.from(text).fill(Buffer.from(text)[at] ^ 1, at, at + 1));
    const codes = new Set();
    for (const bundle of [...altered, '', text.slice(0, -1), `${text}\n`])
      codes.add(await codeOf(verify(bundle)));
    expect([...codes].sort()).toEqual(['not-a-bundle', 'not-proven']);
  });

  test("from a dishonest holder of the key fails if its report omits a file, or if its log departs from the customer's checkpoint", async () => {
    const { bundle, a, tenant, channel } = await theft();
    const signingKey = new SigningKey(Secret.random());
    const key = new NoteKey('keypad', signingKey.publicKey);
    const [first, ...rest] = (await bundle()).split('\n');
    const header = JSON.parse(first);
    const open = (log, note) =>
      openCheckpoint(NoteKey.parse(header.key), note, originOf(tenant.tenantId, log));
    const sign = (checkpoint) => key.sign(signingKey, checkpointText(checkpoint));
    const [keys, names] = ['keys', 'names'].map((kind) =>
      open(`${kind}/${channel.volumeId}`, header.volumes[0][kind]),
    );
    const forge = (change) => {
      const parts = {
        keyLog: rest.slice(0, keys.size),
        report: JSON.parse(rest.slice(keys.size + names.size, -2).join('')),
      };
      change(parts);
      const tree = new TreeHasher();
      for (const line of parts.keyLog) tree.add(leafHash(Buffer.from(line)));
      const volumes = [
        { volumeId: channel.volumeId, keys: sign({ ...keys, root: tree.root() }), names: sign(names) },
      ];
      const forged = {
        ...header,
        key: String(key),
        volumes,
        admin: { ...header.admin, checkpoint: sign(open('admin', header.admin.checkpoint)) },
      };
      const body = `${[JSON.stringify(forged), ...parts.keyLog, ...rest.slice(keys.size, keys.size + names.size), JSON.stringify(parts.report)].join('\n')}\n`;
      return `${body}${JSON.stringify(key.sign(signingKey, sealText(sha256(body))))}\n`;
    };

    expect((await verify(forge(() => {}))).final).toBe(true);
    await expect(verify(forge(({ report }) => (report.files = [])))).rejects.toThrow('The report omits /a');
    await expect(verify(forge(({ report }) => (report.files[0].status = 'in-memory')))).rejects.toThrow(
      '"files" does not follow',
    );
    await expect(verify(forge(({ report }) => (report.verdict.kind = 'clear')))).rejects.toThrow(
      '"verdict" does not follow',
    );
    await expect(
      verify(forge(({ report }) => report.vouched.push({ deviceId: 'a friend' }))),
    ).rejects.toThrow('"vouched" does not follow');
    const rewritten = forge(
      (parts) =>
        (parts.keyLog = parts.keyLog.map((line) =>
          line.includes(a) ? line.replace('"version":1', '"version":2') : line,
        )),
    );
    await expect(verify(rewritten, { checkpoints: sign(keys) })).rejects.toThrow('does not extend');
  });
});

describe('a superuser who', () => {
  const last = (where) =>
    `${where} AND seq = (SELECT max(seq) FROM key_log WHERE ${where} AND kind = 'release')`;
  const TAMPERING = {
    'edits an entry': (where) => `UPDATE key_log SET at = at - interval '1 day' WHERE ${last(where)}`,
    'deletes an entry': (where) => `DELETE FROM key_log WHERE ${last(where)}`,
    'reorders entries': (where) =>
      `UPDATE key_log SET seq = -seq WHERE ${where} AND seq IN (2, 3); UPDATE key_log SET seq = 5 + seq WHERE ${where} AND seq < 0`,
    'truncates the log': (where) => `DELETE FROM key_log WHERE ${where} AND seq > 3`,
    'truncates it, and removes its tree and checkpoint': (where, log) =>
      `DELETE FROM key_log WHERE ${where} AND seq > 3; DELETE FROM log_tiles WHERE log = '${log}'; DELETE FROM checkpoints WHERE log = '${log}'`,
    'appends a backdated entry': (where) =>
      `INSERT INTO key_log (tenant_id, volume_id, seq, at, kind, details) SELECT tenant_id, volume_id, max(seq) + 1, min(at), 'grant', '{}' FROM key_log WHERE ${where} GROUP BY 1, 2`,
    'plants a gap that no log reads, and then deletes an entry': (where) =>
      `INSERT INTO key_log (tenant_id, volume_id, seq, at, kind, details) SELECT tenant_id, volume_id, -1, '2100-01-01', 'gap', '{}' FROM volumes WHERE ${where}; DELETE FROM key_log WHERE ${last(where)}`,
    'edits a name': (where) => `UPDATE name_log SET address = 'elsewhere' WHERE ${where} AND seq = 0`,
  };

  test.each(Object.keys(TAMPERING))('%s is caught by the audit, and by a report', async (name) => {
    for (const catcher of ['audit', 'report']) {
      const { tenant, channel, params, lostAt, save, bundle } = await theft();
      const saved = await save();
      await asSuperuser(TAMPERING[name](`volume_id = '${channel.volumeId}'`, `keys/${channel.volumeId}`));
      if (catcher === 'audit') expect((await audit(tenant)).problems).toHaveLength(1);
      const report = await reportOn(tenant, params.deviceId, lostAt);
      expect([report.summary.hasGap, report.files.length, report.notExposed]).toEqual([true, 3, []]);
      expect((await tenant.api.listAlarms({ query: {} })).items).toMatchObject([{ kind: 'log-gap' }]);
      const text = await bundle();
      expect((await verify(text)).verdict).toContain('gap');
      await expect(verify(text, { checkpoints: saved })).rejects.toThrow(/does not extend|dated before/);
      expect((await audit(tenant)).problems).toEqual([]);
    }
  });

  test('deletes a grant hides no volume, and one who renumbers an entry holds up no other log', async () => {
    const [hidden, renumbered] = [await theft(), await theft()];
    await asSuperuser(`DELETE FROM grants WHERE volume_id = '${hidden.channel.volumeId}'`);
    await asSuperuser(
      `UPDATE key_log SET seq = 1e12 WHERE volume_id = '${renumbered.channel.volumeId}' AND kind = 'revocation'`,
    );
    await expect(renumbered.save()).rejects.toMatchObject({ code: 'internal' });
    expect((await renumbered.tenant.api.listAlarms({ query: {} })).items).toMatchObject([
      { kind: 'log-gap' },
    ]);
    expect(await exposed(hidden.tenant, hidden.params.deviceId, hidden.lostAt)).toEqual({ '/a': 'accessed' });
    await asSuperuser(
      `DELETE FROM key_log WHERE volume_id = '${renumbered.channel.volumeId}' AND seq >= 1e12`,
    );
  });

  test('edits the admin log is caught, and a finished report is not re-exported from changed entries', async () => {
    const { tenant, channel, params, lostAt, exportBundle } = await theft();
    const reportId = await finishedReport(tenant, params.deviceId, lostAt);
    expect(await audit(tenant)).toMatchObject({ logs: 3, problems: [] });
    await asSuperuser(
      `UPDATE admin_log SET actor = 'someone else' WHERE tenant_id = '${tenant.tenantId}' AND seq = 0`,
    );
    expect((await audit(tenant)).problems).toEqual([expect.stringContaining('The log admin')]);
    await asSuperuser(`DELETE FROM key_log WHERE volume_id = '${channel.volumeId}' AND seq = 1`);
    expect(await codeOf(exportBundle(reportId))).toBe('log-damaged');
  });
});

describe("a device's memory", () => {
  test('of a lost entry opens a gap once, and an invented one opens none', async () => {
    const { tenant, channel, params, a } = await newRawSetup();
    const lostAt = await moment();
    const { position } = await channel.read(a);
    const readWith = (given) => codeOf(channel.release({ auditIds: [a], position: given }));
    expect([
      await readWith(position),
      await readWith(`999${position}`),
      await keyLog(channel.volumeId, 'gap'),
    ]).toEqual(['accepted', 'accepted', []]);

    // The rolled-back log has grown past that number again.
    await asSuperuser(
      `UPDATE key_log SET at = at - interval '1 hour', kind = 'grant' WHERE volume_id = '${channel.volumeId}' AND seq >= ${parseInt(position)}`,
    );
    expect([await readWith(position), (await tenant.api.getDevice({ params })).state]).toEqual([
      'suspended',
      'suspended',
    ]);
    expect(await exposed(tenant, params.deviceId, lostAt)).toEqual(UNKNOWN);
    await tenant.api.readmitDevice({ params });
    expect([await readWith(position), (await keyLog(channel.volumeId, 'gap')).length]).toEqual([
      'accepted',
      1,
    ]);
  });

  test('of any checkpoint gets a proof that the latest extends it, across tiles', async () => {
    const { tenant, channel, params } = await newRawSetup();
    const origin = originOf(tenant.tenantId, `keys/${channel.volumeId}`);
    const notes = [];
    for (const entries of [0, 240, 9, 1, 300, 700]) {
      await service.sql(
        `INSERT INTO key_log (tenant_id, volume_id, kind, device_id, details) SELECT $1, $2, 'grant', $3, '{}' FROM generate_series(1, $4)`,
        [tenant.tenantId, channel.volumeId, params.deviceId, entries],
      );
      await tenant.api.exportCheckpoints({ query: params });
      notes.push(
        (await channel.api.confirmErasure({ body: { leases: [], checkpoint: null } })).update.checkpoint,
      );
    }
    for (const checkpoint of notes) {
      const { update } = await channel.api.confirmErasure({ body: { leases: [], checkpoint } });
      const [earlier, later] = [checkpoint, update.checkpoint].map((note) =>
        openCheckpoint(NoteKey.parse(update.key), note, origin),
      );
      expect([
        later.size,
        verifyConsistency(
          earlier,
          later,
          update.consistency.map((hash) => Buffer.from(hash, 'base64')),
        ),
      ]).toEqual([1254, true]);
    }
    expect((await audit(tenant)).problems).toEqual([]);
  });
});

test('the event feed gives every entry once, while writers race and commit out of order', async () => {
  const { tenant, device, channel, a } = await newRawSetup();
  const second = await device.newVolume();
  const [b] = await second.files('secret name');
  const events = [];
  let cursor;
  const follow = async () => {
    const page = await tenant.api.listEvents({ query: { cursor, limit: 7 } });
    events.push(...page.events);
    cursor = page.nextCursor;
  };
  const slow = service.sql(
    `BEGIN; INSERT INTO key_log (tenant_id, volume_id, kind, device_id, details) VALUES ('${tenant.tenantId}', '${channel.volumeId}', 'grant', '${device.deviceId}', '{}'); SELECT pg_sleep(0.2); COMMIT`,
  );
  for (let round = 0; round < 15; round++)
    await Promise.all([second.read(b), second.read(b), round > 7 && channel.read(a), follow()]);
  await slow;
  const stored = await service.sql(
    `SELECT 'admin/' || seq AS uid FROM admin_log WHERE tenant_id = $1 UNION ALL SELECT concat('keys/', volume_id, '/', seq) FROM key_log WHERE tenant_id = $1
     UNION ALL SELECT concat('names/', volume_id, '/', seq) FROM name_log WHERE tenant_id = $1`,
    [tenant.tenantId],
  );
  await until('the feed has caught up', async () => (await follow(), events.length >= stored.length));
  expect(events.map(({ metadata }) => `${metadata.log_name}/${metadata.sequence}`).sort()).toEqual(
    stored.map(({ uid }) => uid).sort(),
  );
  expect(events.findLast(({ api }) => api.operation === 'keys.release')).toMatchObject({
    class_uid: 6003,
    type_uid: 600_302,
    time: expect.any(Number),
    src_endpoint: { ip: '127.0.0.1' },
    resources: [{ type: 'volume' }, { type: 'file' }],
  });
  expect(JSON.stringify(events)).not.toContain(btoa('secret name'));
});
