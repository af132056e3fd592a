// Builds the virtual laptop's disk, once. It holds Debian alone, so that a change to Keypad needs no new one.
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';

const PACKAGES = [
  ...['linux-image-amd64', 'systemd-sysv', 'udev', 'dbus-user-session', 'libpam-systemd', 'login'],
  ...['network-manager', 'polkitd', 'iproute2', 'procps', 'fuse3', 'libstdc++6', 'libatomic1', 'python3'],
];

/** The laptop takes everything else from a second disk, which each run makes anew. */
const TEST_UNIT = `[Unit]
Description=Take commands from the test
RequiresMountsFor=/opt/keypad

[Service]
ExecStart=/usr/bin/python3 /opt/keypad/guest.py

[Install]
WantedBy=multi-user.target
`;
const FILES = {
  'etc/hostname': 'laptop\n',
  'etc/hosts': '127.0.0.1 localhost laptop\n',
  'etc/fstab': '/dev/vda / ext4 defaults 0 0\n/dev/vdb /opt/keypad ext4 ro 0 0\n',
  'etc/systemd/system/laptop-test.service': TEST_UNIT,
};
const SET_UP = 'useradd --create-home --shell /bin/bash alice && systemctl enable laptop-test.service';

const run = (program, ...parameters) =>
  execFileSync('nice', [program, ...parameters], { stdio: ['ignore', 'inherit', 'inherit'] });

/** The packages come from wherever this machine's own come from, and by the same route. */
function aptOptions() {
  const listed = (folder) => fs.readdirSync(folder).map((name) => join(folder, name));
  const sources = ['/etc/apt/sources.list', ...listed('/etc/apt/sources.list.d')].filter(
    (path) => /\.(list|sources)$/.test(path) && fs.existsSync(path),
  );
  const route = execFileSync('apt-config', ['dump', 'Acquire::http', 'Acquire::https'], { encoding: 'utf8' });
  return { sources, options: route.split('\n').flatMap((line) => (line ? [`--aptopt=${line}`] : [])) };
}

function build(folder, release) {
  const root = join(folder, 'root');
  const { sources, options } = aptOptions();
  run('mmdebstrap', '--variant=minbase', `--include=${PACKAGES}`, ...options, release, root, ...sources);
  for (const [path, text] of Object.entries(FILES)) fs.writeFileSync(join(root, path), text);
  run('chroot', root, 'sh', '-c', SET_UP);
  for (const name of ['vmlinuz', 'initrd.img']) fs.copyFileSync(join(root, name), join(folder, name));
  run('mkfs.ext4', '-q', '-d', root, join(folder, 'disk'), '3G');
  fs.rmSync(root, { recursive: true });
}

/** Returns the folder with `disk`, `vmlinuz` and `initrd.img`. */
export function laptopImage() {
  const system = fs.readFileSync('/etc/os-release', 'utf8');
  if (!/^ID=debian$/m.test(system) || process.getuid() !== 0)
    throw new Error(
      'The virtual laptop is built from the packages of its host: run this on Debian, as root.',
    );
  const release = /^VERSION_CODENAME=(.+)$/m.exec(system)[1];
  const recipe = createHash('sha256').update(JSON.stringify([release, PACKAGES, FILES, SET_UP]));
  const cache = join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'keypad-laptop');
  const image = join(cache, recipe.digest('hex').slice(0, 16));
  if (fs.existsSync(image)) return image;

  fs.mkdirSync(cache, { recursive: true });
  const unfinished = fs.mkdtempSync(join(cache, 'unfinished-'));
  try {
    // apt downloads as a user of its own, who must be able to enter.
    fs.chmodSync(unfinished, 0o755);
    build(unfinished, release);
    fs.renameSync(unfinished, image);
  } finally {
    // A build that was killed may have left /dev or /proc mounted inside.
    execFileSync('rm', ['-rf', '--one-file-system', unfinished]);
  }
  return image;
}
