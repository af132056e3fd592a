import { readFileSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { expect, test } from 'vitest';
import { needs, scratch, service, tidied } from '../support/fixtures.js';
import { Machine } from '../support/machine.js';
import { moment, ROOT, shell, until } from '../support/processes.js';

const EKEYREVOKED = -128;

test('enroll, mount, work, lose the laptop, revoke: the report lists exactly what the thief read', async (context) => {
  needs(context, 'fuse', 'git');
  const laptop = tidied(new Machine(scratch(), await service.newTenant()));
  await laptop.keypad('admin', 'policy', 'set', '--key-lifetime', '2s', '--prefetch', 'off');
  const { token } = await laptop.json('admin', 'enroll-token');
  const { deviceId } = await laptop.json(
    'enroll',
    '--server',
    service.url,
    '--token',
    token,
    '--name',
    'Finance laptop',
  );
  await laptop.init();
  await laptop.mount();

  await shell(
    `mkdir project && cp -a '${ROOT}apps/agent-cli/src' project/cli && cp -a '${ROOT}libs/volume/src' project/volume
     diff -r '${ROOT}apps/agent-cli/src' project/cli
     cd project && git init -q && git add . && git -c user.name=test -c user.email=test@example.com commit -qm first
     sed -i 's/Volume/Vault/' volume/volume.ts && git mv cli command && mv volume/node.ts 'volume/Zoë’s notes.ts'
     git gc -q && git fsck && tar cf - . | tar tf - > /dev/null`,
    laptop.mountPoint,
  );
  await until('the leases have ended', async () => {
    const [mount] = (await laptop.json('status')).mounts;
    return mount.keysInMemory + mount.unconfirmedLeases === 0;
  });

  const lostAt = await moment();
  const thief = tidied(laptop.copyTo(scratch()));
  await thief.mount();
  await shell('ls -lR > /dev/null', thief.mountPoint);
  expect(await readFile(thief.path('project/command/main.ts'))).toEqual(
    readFileSync(`${ROOT}apps/agent-cli/src/main.ts`),
  );
  expect(await readFile(thief.path('project/volume/volume.ts'), 'utf8')).toContain('Vault');
  await shell(
    `mv 'project/volume/Zoë’s notes.ts' nothing && mv project/command project/tmp`,
    thief.mountPoint,
  );
  expect(await thief.keypad('cat', thief.volume, '/nothing')).toBe(
    readFileSync(`${ROOT}libs/volume/src/node.ts`, 'utf8'),
  );

  await laptop.keypad('admin', 'revoke', deviceId, '--yes');
  for (const machine of [thief, laptop]) {
    await expect(readFile(machine.path('project/volume/index.ts'))).rejects.toMatchObject({
      errno: EKEYREVOKED,
    });
  }
  await expect(readFile(thief.path('project/volume/volume.ts'))).rejects.toMatchObject({
    errno: EKEYREVOKED,
  });
  expect(await thief.attempt(['cat', thief.volume, '/nothing'])).toMatchObject({
    status: 5,
    stdout: '',
    stderr: expect.stringContaining('revoked'),
  });

  for (const format of ['json', 'csv'])
    await laptop.keypad(
      'admin',
      'report',
      deviceId,
      '--lost-at',
      lostAt,
      '--format',
      format,
      '--out',
      `report.${format}`,
    );
  const report = JSON.parse(readFileSync(`${laptop.folder}/report.json`, 'utf8'));
  expect(report.files).toMatchObject([
    { path: '/project/command/main.ts', status: 'accessed', laterPaths: ['/project/tmp/main.ts'] },
    { path: '/project/volume/Zoë’s notes.ts', status: 'accessed', laterPaths: ['/nothing'] },
    { path: '/project/volume/volume.ts', status: 'accessed' },
  ]);
  expect(report.final).toBe(true);
  const onDisk = (await shell('find . -type f -printf "/%P\\n"', laptop.mountPoint)).trim().split('\n');
  expect([...report.files, ...report.notExposed].map((file) => file.path).sort()).toEqual(onDisk.sort());
  expect(readFileSync(`${laptop.folder}/report.csv`, 'utf8').trim().split('\r\n')).toHaveLength(4);

  await laptop.keypad('admin', 'restore', deviceId);
  expect(await readFile(laptop.path('project/volume/index.ts'))).toEqual(
    readFileSync(`${ROOT}libs/volume/src/index.ts`),
  );
  await Promise.all([laptop.unmount(), thief.unmount()]);
});
