import { mkdirSync, readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { ROOT, run, shell } from '../support/processes.js';

const packagesOf = (checkout) => JSON.parse(readFileSync(`${checkout}/package-lock.json`, 'utf8')).packages;

/** Borrows this checkout's packages. It gives false, and does nothing, unless each has the version that the release locked. */
function linkPackages(folder) {
  const present = packagesOf(ROOT);
  const wanted = Object.entries(packagesOf(folder)).filter(([path]) => path.includes('node_modules/'));
  const isHere = ([path, { link, version }]) =>
    link || (path.startsWith('node_modules/') && present[path]?.version === version);
  if (!wanted.every(isHere)) return false;

  for (const made of ['@keypad', '.bin']) mkdirSync(`${folder}/node_modules/${made}`, { recursive: true });
  for (const name of readdirSync(`${ROOT}node_modules`))
    if (!/^(\.|@keypad$)/.test(name))
      symlinkSync(`${ROOT}node_modules/${name}`, `${folder}/node_modules/${name}`);
  // The release's projects must find each other, and never their present versions.
  for (const [path, { resolved }] of wanted.filter(([, { link }]) => link)) {
    symlinkSync(`${folder}/${resolved}`, `${folder}/${path}`);
    for (const [name, file] of Object.entries(packagesOf(folder)[resolved].bin ?? {}))
      symlinkSync(`${folder}/${resolved}/${file}`, `${folder}/node_modules/.bin/${name}`);
  }
  return true;
}

/** Builds a released commit's programs, without the dashboard, in an empty folder. */
export async function buildRelease(commit, folder, repository = ROOT) {
  if ((await run('git', ['cat-file', '-e', `${commit}^{commit}`], { cwd: repository })).status !== 0)
    throw new Error(
      `The released commit ${commit} is not in this clone, so it cannot be built. If the clone is shallow, run: git fetch --unshallow`,
    );
  await shell(`git archive ${commit} | tar --extract --directory '${folder}'`, repository);
  if (!linkPackages(folder))
    await shell('npm ci --include=dev --ignore-scripts --no-audit --loglevel=error', folder);
  // Its types were checked when it was released.
  await shell(
    `node node_modules/typescript/bin/tsc --build --noCheck
     node node_modules/rolldown/bin/cli.mjs --config scripts/rolldown.config.js`,
    folder,
  );
}
