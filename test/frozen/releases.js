import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

export const FROZEN = fileURLToPath(new URL('.', import.meta.url));

/** Stands for the folder that held a release's devices, wherever their state names it. */
export const FOLDER_MARK = '{folder}';

/** Each frozen release, with what `freeze-release.js` noted of it. */
export const RELEASES = readdirSync(FROZEN)
  .filter((name) => name.startsWith('release-'))
  .map((name) => ({
    name,
    folder: FROZEN + name,
    ...JSON.parse(readFileSync(`${FROZEN}${name}/expected.json`, 'utf8')),
  }));

/** The command line that runs one of a built checkout's programs. */
export const programIn = (checkout, name) => [process.execPath, `${checkout}/node_modules/.bin/${name}`];

/** The files under a folder, by their full paths. */
export const filesIn = (folder) =>
  readdirSync(folder, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map(({ parentPath, name }) => `${parentPath}/${name}`);

export const changeJson = (file, fields) =>
  writeFileSync(file, JSON.stringify({ ...JSON.parse(readFileSync(file, 'utf8')), ...fields }));
