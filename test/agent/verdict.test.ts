import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { codeOf, needs, newColleague, newLaptop } from '../support/fixtures.js';
import { moment, run } from '../support/processes.js';
import { Visitor } from '../support/visitor.js';

/** The verdict of one loss, in each form that the command line gives. */
async function everyForm(laptop, lostAt) {
  const report = ['admin', 'report', laptop.deviceId, '--lost-at', lostAt];
  const fileOf = (format) => `${laptop.folder}/report.${format}`;
  const written = [];
  for (const format of ['csv', 'pdf', 'bundle'])
    written.push(await laptop.keypad(...report, '--out', fileOf(format)));
  return {
    json: await laptop.json(...report),
    texts: [
      await laptop.keypad(...report),
      written[0],
      readFileSync(fileOf('csv'), 'utf8'),
      String((await run('pdftotext', ['-layout', fileOf('pdf'), '-'])).stdout),
      await laptop.keypad('verify', fileOf('bundle')),
    ].map(String),
  };
}

test('every form of a report gives the same verdict and caveats, until each is settled', async (context) => {
  needs(context, 'pdftotext');
  const laptop = await newLaptop();
  mkdirSync(`${laptop.folder}/plain`);
  writeFileSync(`${laptop.folder}/plain/letter`, 'Dear bank');
  await laptop.keypad('put', laptop.volume, `${laptop.folder}/plain/letter`, 'letter');
  const secondUser = await newColleague(laptop);
  const lostAt = await moment();

  const revoked = await laptop.keypad('admin', 'revoke', laptop.deviceId, '--yes');
  expect(revoked).toContain(`"colleague" (${secondUser.deviceId})`);
  expect((await laptop.tenant.api.getDevice({ params: secondUser })).state).toBe('active');
  const { json, texts } = await everyForm(laptop, lostAt);
  expect(json.verdict).toMatchObject({
    kind: 'inconclusive',
    totalFiles: 1,
    caveats: [{ code: 'same-machine' }],
  });
  for (const text of texts) {
    for (const part of ['inconclusive', 'It is not proven that no file', 'same-machine'])
      expect(text).toContain(part);
    expect(text).not.toMatch(/\bclear\b|None of 1/);
  }

  const { alsoRevoked, incidentId } = await laptop.json(
    'admin',
    'revoke',
    laptop.deviceId,
    '--yes',
    '--machine',
  );
  expect(alsoRevoked).toEqual([secondUser.deviceId]);
  const { verdict } = await laptop.json('admin', 'report', laptop.deviceId, '--lost-at', lostAt);
  expect(verdict).toEqual({ kind: 'clear', exposedFiles: 0, totalFiles: 1, caveats: [] });
  expect(await laptop.keypad('admin', 'incidents', 'show', incidentId)).toMatch(
    /Verdict +clear: None of 1 file/,
  );
});

test("revoking offers to end the owner's sessions, and --yes does not accept", async () => {
  const laptop = await newLaptop();
  const owner = await Visitor.as('member', laptop.tenant);
  await laptop.tenant.api.updateDevice({ params: laptop, body: { owner: owner.email } });
  const revoke = (...flags) => laptop.keypad('admin', 'revoke', laptop.deviceId, '--yes', ...flags);
  expect(await revoke()).toContain('--end-sessions');
  expect(await codeOf(owner.api.whoAmI())).toBe('accepted');
  expect(await revoke('--end-sessions')).toContain('Ended 1 session');
  expect(await codeOf(owner.api.whoAmI())).toBe('unauthenticated');
});

test('on a terminal, revoking comes first, and each offer is then taken or left by itself', async (context) => {
  needs(context, 'script');
  const laptop = await newLaptop();
  const secondUser = await newColleague(laptop);
  const owner = await Visitor.as('member', laptop.tenant);
  await laptop.tenant.api.updateDevice({ params: laptop, body: { owner: owner.email } });
  const outcome = async () => [
    (await laptop.tenant.api.getDevice({ params: laptop })).state,
    (await laptop.tenant.api.getDevice({ params: secondUser })).state,
    await codeOf(owner.api.whoAmI()),
  ];
  const revoke = (answers) =>
    laptop.onTerminal(`admin revoke ${laptop.deviceId}`, { 'Revoke "laptop"?': 'y', ...answers });

  // Ctrl-C and Ctrl-D decline an offer, and undo nothing.
  await revoke({ 'Revoke them too?': '\x03', 'End them?': '\x04' });
  expect(await outcome()).toEqual(['revoked', 'active', 'accepted']);
  expect(await revoke({ 'Revoke them too?': '', 'End them?': 'y' })).toContain('--machine');
  expect(await outcome()).toEqual(['revoked', 'active', 'unauthenticated']);
  await revoke({ 'Revoke them too?': 'yes' });
  expect(await outcome()).toEqual(['revoked', 'revoked', 'unauthenticated']);
});

test('twelve saved files count as twelve, and a re-key by the replacement adds none', async (context) => {
  needs(context, 'fuse');
  const laptop = await newLaptop();
  await laptop.mount();
  await laptop.keypad('lock');
  const lostAt = await moment();
  for (let file = 0; file < 12; file++) writeFileSync(laptop.path(`file ${file}`), 'text');
  await laptop.unmount();
  await laptop.keypad('admin', 'revoke', laptop.deviceId, '--yes');
  const verdict = async () =>
    (await laptop.json('admin', 'report', laptop.deviceId, '--lost-at', lostAt)).verdict;
  const expected = { kind: 'exposed', exposedFiles: 12, totalFiles: 12, caveats: [] };
  expect(await verdict()).toEqual(expected);

  const replacement = await newColleague(laptop, {});
  await replacement.keypad('rekey', replacement.volume);
  expect(await verdict()).toEqual(expected);
});
