// The virtual laptop's second disk: Node and the `keypad` command as they are built now. It is mounted at /opt/keypad.
import fs from 'node:fs';
import { join } from 'node:path';
import { build } from 'rolldown';
import bundling from '../../scripts/rolldown.config.js';
import { NATIVE_PACKAGES } from '../../scripts/workspace.js';
import { ROOT, run, succeeded } from '../support/processes.js';

function copyPackage(name, top) {
  const [source, copy] = [join(ROOT, 'node_modules', name), join(top, 'node_modules', name)];
  // Optional packages for other systems are not installed.
  if (!fs.existsSync(source) || fs.existsSync(copy)) return;
  fs.cpSync(source, copy, { recursive: true });
  const { dependencies, optionalDependencies } = JSON.parse(fs.readFileSync(join(source, 'package.json')));
  for (const needed of Object.keys({ ...dependencies, ...optionalDependencies })) copyPackage(needed, top);
}

export async function makeProductDisk(folder, caFile) {
  const [top, disk] = [join(folder, 'product'), join(folder, 'product.img')];
  for (const item of ['bin', 'bundle', 'package.json'])
    fs.cpSync(join(ROOT, 'apps/agent-cli', item), join(top, item), { recursive: true });
  const input = join(ROOT, 'test/laptop/quick-init.js');
  await build({ ...bundling, input, output: { dir: join(top, 'quick-init') } });
  for (const name of NATIVE_PACKAGES) copyPackage(name, top);
  fs.copyFileSync(process.execPath, join(top, 'node'));
  for (const name of ['guest.py', 'after-sleep.sh'])
    fs.copyFileSync(new URL(name, import.meta.url), join(top, name));
  fs.copyFileSync(caFile, join(top, 'ca.crt'));
  succeeded(await run('chmod', ['-R', 'a+rX', top]));
  succeeded(await run('mkfs.ext4', ['-q', '-d', top, disk, '500M']));
  fs.rmSync(top, { recursive: true });
  return disk;
}
