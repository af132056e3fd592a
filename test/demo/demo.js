// Plays two losses from enrollment to verdict, one exposed and one clear, on a service of its own in a temporary folder.
import { cpSync, mkdtempSync, realpathSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { fuseObstacle } from '@keypad/fuse';
import { Machine } from '../support/machine.js';
import { moment, ROOT, run, succeeded } from '../support/processes.js';
import { Service } from '../support/service.js';

const STOLEN = ['project/api/main.ts', 'project/api/keys/key-store.ts', 'project/plans.ts'];

const obstacle = process.argv.includes('--no-mount') ? 'You asked for no mount' : fuseObstacle()?.message;
const folder = realpathSync(mkdtempSync(`${tmpdir()}/keypad-demo-`));
const machines = [];

const say = (text) => console.log(`\n${text}`);
const indent = (text) => text.trim() && console.log(text.trimEnd().replace(/^/gm, '    '));

/** Shows a command line, and runs it on a machine. */
async function type(machine, line) {
  console.log(`  $ ${line}`);
  const env = { ...machine.env, PATH: `${ROOT}node_modules/.bin:${process.env.PATH}` };
  return run('sh', ['-c', line], { cwd: machine.folder, env });
}

const show = async (machine, line) => indent(succeeded(await type(machine, line)));
const reading = (file) => (obstacle ? `keypad cat volume ${file}` : `cat mnt/${file}`);

async function enroll(machine, name) {
  const line = `keypad enroll --server $KEYPAD_SERVER --token $(keypad admin enroll-token) --name "${name}" --json`;
  return JSON.parse(succeeded(await type(machine, line))).deviceId;
}

async function playTheft(service) {
  const laptop = new Machine(`${folder}/laptop`, service.tenantFor(service.file('admin-token')));
  machines.push(laptop);
  cpSync(`${ROOT}apps/api/src`, `${laptop.folder}/project/api`, { recursive: true });
  cpSync(`${ROOT}libs/volume/src`, `${laptop.folder}/project/volume`, { recursive: true });

  say('1. IT enrolls a laptop. Prefetch is off, so the report will hold nothing but what is read.');
  await show(laptop, 'keypad admin policy set --prefetch off');
  const deviceId = await enroll(laptop, 'Finance laptop');

  say(
    `2. Its owner makes a volume and works in it.${obstacle ? ` ${obstacle}, so they use put and cat.` : ''}`,
  );
  await show(laptop, 'keypad init volume > /dev/null');
  const work = obstacle
    ? ['keypad put volume project /', 'keypad mv volume project/volume/node.ts project/plans.ts']
    : [
        'keypad mount volume mnt',
        'cp -r project mnt/',
        'grep -r import mnt | wc -l',
        'mv mnt/project/volume/node.ts mnt/project/plans.ts',
        'keypad lock',
      ];
  for (const line of work) await show(laptop, line);

  const lostAt = await moment();
  say(
    "3. It is stolen. The thief has the disk, the device's state and the passphrase, reads three files, and renames one.",
  );
  const thief = laptop.copyTo(`${folder}/thief`);
  machines.push(thief);
  if (!obstacle) await show(thief, 'keypad mount volume mnt');
  for (const file of STOLEN) await show(thief, `${reading(file)} | wc -c`);
  await show(thief, obstacle ? 'keypad mv volume project/plans.ts junk' : 'mv mnt/project/plans.ts mnt/junk');

  say('4. IT revokes the laptop, and no more files open.');
  await show(laptop, `keypad admin revoke ${deviceId} --yes | head -1`);
  const refused = await type(thief, reading('project/volume/index.ts'));
  if (refused.status === 0) throw new Error('A file opened after the revocation');
  indent(refused.stderr.split('\n')[0]);

  say('5. The report.');
  await show(laptop, `keypad admin report ${deviceId} --lost-at ${lostAt}`);
}

async function playCleanLoss(service) {
  const tenant = service.tenantFor(service.file('admin-token'));
  const [laptop, replacement] = ['second', 'replacement'].map(
    (name) => new Machine(`${folder}/${name}`, tenant),
  );
  cpSync(`${ROOT}docs`, `${laptop.folder}/docs`, { recursive: true });

  say('6. Another laptop is left on a train, with no key in its memory. Whoever finds it reads nothing.');
  const deviceId = await enroll(laptop, 'Sales laptop');
  const { volumeId } = JSON.parse(succeeded(await type(laptop, 'keypad init volume --json')));
  await show(laptop, 'keypad put volume docs /');
  const lostAt = await moment();
  await show(laptop, `keypad admin revoke ${deviceId} --yes | head -1`);

  say('7. Its replacement reads the backup. The grant vouches for it, so that does not count.');
  const replacementId = await enroll(replacement, 'New sales laptop');
  await show(replacement, `keypad admin grant ${volumeId} ${replacementId}`);
  await show(replacement, 'cp -r ../second/volume volume && keypad cat volume docs/reports.md | wc -c');

  say('8. The report is clear, and anyone can check that with no service and no account.');
  await show(replacement, `keypad admin report ${deviceId} --lost-at ${lostAt} --out loss.bundle`);
  await show(replacement, 'keypad verify loss.bundle');
}

// Ctrl-C fails the command that is running, and the clean-up below still happens.
process.on('SIGINT', () => {});
console.log('Starting a service...');
const service = await Service.start(`${folder}/service`);
try {
  await playTheft(service);
  await playCleanLoss(service);
} finally {
  if (!obstacle)
    for (const machine of machines) await machine.attempt(['unmount', machine.mountPoint, '--force']);
  await service.stop();
  rmSync(folder, { recursive: true });
}
