import fs from 'node:fs';
import { beforeEach, expect, test } from 'vitest';
import { needs, newLaptop, scratch } from '../support/fixtures.js';
import { run, shell } from '../support/processes.js';
import { reportOn } from '../support/reports.js';
import { seeded } from '../support/seeded.js';

beforeEach(async (context) => {
  needs(context, 'fuse', 'setfacl');
  if (process.getuid() !== 0) context.skip('acting as other users needs root');
  if ((await run('setfacl', ['-m', 'u:1:r', scratch()])).status !== 0)
    context.skip('the temporary folder has no ACLs to compare with');
});

const DESCRIBE = "find . -print0 | sort -z | xargs -0 getfacl -nP --; find . -printf '%p %y %m\\n' | sort";
const as = (uid, groups = uid) => `setpriv --reuid ${uid} --regid ${uid} --groups ${groups}`;

/** A tree with every kind of list, and one too long for a header. */
const TREE = `
  mkdir -p tree/{team,plain,crowd} && cd tree && echo a > team/before && echo b > plain/file
  setfacl -m u:1001:rwx,d:g:2001:rwx,d:o::- team && echo c > team/after && mkdir team/inner
  setfacl -m u:1002:rw,m::r plain/file && chmod 2750 plain && mkfifo team/pipe && ln -s after team/link
  setfacl -d -m $(seq -s, -f u:%g:rw 3000 3200) crowd && echo d > crowd/file`;

async function mounted() {
  const laptop = await newLaptop();
  fs.chmodSync(laptop.folder, 0o755);
  await laptop.mount('--allow-other');
  fs.chmodSync(laptop.mountPoint, 0o755);
  return laptop;
}

test('cp, rsync and tar copy lists and modes as they do to a disk, and the kernel enforces them', async (context) => {
  needs(context, 'rsync');
  const [laptop, source, disk] = [await mounted(), scratch(), scratch()];
  await shell(TREE, source);
  const copy = `
    mkdir copies && cd copies && mkdir tar inheriting && setfacl -d -m u:1009:r inheriting
    cp -a ${source}/tree cp && cp -a ${source}/tree inheriting && rsync -aA ${source}/tree/ rsync
    tar --acls -C ${source} -c tree | tar --acls -C tar -x && mkfifo cp/crowd/pipe`;
  for (const folder of [disk, laptop.mountPoint]) await shell(copy, folder);
  const expected = await shell(DESCRIBE, `${disk}/copies`);
  expect(expected).toContain('user:1002:rw-\t#effective:r--');
  expect(await shell(DESCRIBE, laptop.path('copies'))).toBe(expected);
  await laptop.unmount().then(() => laptop.mount('--allow-other'));
  expect(await shell(DESCRIBE, laptop.path('copies'))).toBe(expected);

  const tryOut = `
    try() { "$@" 2> /dev/null || echo refused; }
    try ${as(1005, 2001)} cat team/after; try ${as(1005)} cat team/after
    try ${as(1001)} mkdir team/mine; try ${as(1005)} mkdir team/theirs
    chmod g-r team/after; try ${as(1005, 2001)} cat team/after`;
  expect(await shell(tryOut, laptop.path('copies/cp'))).toBe('c\nrefused\nrefused\nrefused\n');
  const { files } = await reportOn(laptop.tenant, laptop.deviceId);
  expect(files.find(({ path }) => path === '/copies/cp/team/after')).not.toHaveProperty('attributeNames');
});

test('random changes by several users end as they do on a disk', async () => {
  const random = seeded(Number(process.env.ACL_SEED ?? 14));
  const { pick } = random;
  const folder = () => pick(['.', '.', 'a', 'b', 'a/a']);
  const file = () => `${folder()}/${pick(['f', 'g'])}`;
  const any = () => pick([folder, file])();
  const mode = () => pick(['0', '0', '2', '6']) + pick(['777', '775', '750', '700', '664', '755', '707']);
  const entry = () =>
    `${pick(['u:', 'u:1001', 'u:1002', 'g:', 'g:2001', 'm:', 'o:'])}:${pick(['rwx', 'rwx', 'rx', 'rw', 'r', '-'])}`;
  const steps = [
    () => `mkdir ${folder()}`,
    () => `echo more >> ${file()}`,
    () => `echo new > ${file()}`,
    () => `mkfifo ${folder()}/pipe`,
    () => `cat ${file()}`,
    () => `ls ${folder()}`,
    () => `rm ${file()}`,
    () => `mv -f ${file()} ${file()}`,
    () => `chmod ${mode()} ${any()}`,
    () => `chown ${pick([1001, 1002])}:${pick([1001, 2001])} ${any()}`,
    () => `setfacl ${pick(['', '-n'])} -m ${entry()},${entry()} ${any()}`,
    () => `setfacl -d -m ${entry()},${entry()} ${folder()}`,
    () => `setfacl ${pick(['-b', '-k', '-x u:1001'])} ${any()}`,
  ];
  const script = Array.from({ length: 200 }, () => {
    const user = pick(['', '', as(1001), as(1002, 2001)]);
    const step = `umask ${pick(['0', '022', '077'])}; ${pick(steps)()}`;
    return `echo '${user} ${step}'; ${user} sh -c '${step}' 2>&1; getfacl -n {.,a,b,a/a}/{.,f,g,pipe}`;
  });
  const [laptop, disk] = [await mounted(), scratch()];
  const outcomeIn = (top) =>
    run('bash', [], { cwd: top, input: ['mkdir -m 777 top && cd top', ...script].join('\n') });
  const [expected, actual] = await Promise.all([outcomeIn(disk), outcomeIn(laptop.mountPoint)]);
  for (const sign of ['Permission denied', '#effective', 'default:mask', '# flags: -s-'])
    expect(expected.stdout).toContain(sign);
  expect(actual.stdout).toBe(expected.stdout);
});

test('protect carries lists over, and the direct commands inherit them', async () => {
  const laptop = await newLaptop();
  await shell(`${TREE}; cd .. && mv tree mnt`, laptop.folder);
  const expected = await shell(DESCRIBE, laptop.mountPoint);
  const { pid, volume } = await laptop.json('protect', 'mnt');
  Object.assign(laptop, { pid, volume });
  expect(await shell(DESCRIBE, laptop.mountPoint)).toBe(expected);

  await shell('mkdir -p mounted/deep && echo text > mounted/deep/file', laptop.path('team'));
  await laptop.unmount();
  await laptop.put('team/direct/deep/file', 'text');
  await laptop.mount();
  const inherited = await shell(DESCRIBE, laptop.path('team/direct'));
  expect(inherited).toContain('group:2001:rwx\t#effective:rw-');
  expect(inherited).toBe(await shell(DESCRIBE, laptop.path('team/mounted')));
});
