import { existsSync, lstatSync, readFileSync, rmSync, type Stats } from 'node:fs';
import { crc32 } from 'node:zlib';
import { z } from 'zod';
import { replaceFile } from '../durable.js';
import { hasCode } from '../errors.js';
import { HEADER_BYTES } from '../format/header.js';
import { CONFIG_FILE } from '../format/layout.js';
import { readAt, withFile } from './chunks.js';
import { STATE_FOLDER } from './scan.js';

const InnerPath = z.string().refine((file) => !/(^|[/\\])\.{0,2}([/\\]|$)/.test(file));

/** A file's path, its source's stamp (empty if the backup's own recovery has changed it), its own stamp, and its `headSum`. */
const Entry = z.tuple([InnerPath, z.string(), z.string(), z.int()]);
export type Entry = z.infer<typeof Entry>;

const Manifest = z.object({
  version: z.literal(1),
  volumeId: z.uuid(),
  /** The moment whose state it holds, in milliseconds since the epoch. */
  madeAt: z.number(),
  files: z.array(Entry),
  /** What must go for the folder to hold those files alone. */
  removed: z.array(InnerPath),
});
export type Manifest = z.infer<typeof Manifest>;

/** The last backup has `last`. While a later one is being moved into place, that has `next`. */
export const manifestPath = (folder: string, which: 'last' | 'next'): string =>
  `${folder}/${STATE_FOLDER}/${which}.json`;

export const hasLastBackup = (folder: string): boolean => existsSync(manifestPath(folder, 'last'));

/** Makes a backup an ordinary volume, which no backup overwrites unasked. */
export function forgetLastBackup(folder: string): void {
  rmSync(manifestPath(folder, 'last'), { force: true });
}

/** Undefined if there is none that can be read. */
export function readManifest(folder: string, which: 'last' | 'next'): Manifest | undefined {
  try {
    return Manifest.safeParse(JSON.parse(readFileSync(manifestPath(folder, which), 'utf8'))).data;
  } catch (error) {
    if (error instanceof SyntaxError || hasCode(error, 'ENOENT', 'ENOTDIR')) return undefined;
    throw error;
  }
}

export function writeManifest(folder: string, which: 'last' | 'next', manifest: Manifest): void {
  replaceFile(manifestPath(folder, which), JSON.stringify(manifest));
}

export const ownStamp = ({ size, mtimeMs }: Pick<Stats, 'size' | 'mtimeMs'>): string => `${size} ${mtimeMs}`;

export const readHead = (file: string): Buffer =>
  withFile(file, 'r', (descriptor) => readAt(descriptor, 0, Buffer.allocUnsafe(HEADER_BYTES)));

/** Every change to a file rewrites its header with a new nonce. So this tells one that was used from one whose time alone differs. */
export const headSum = (folder: string, file: string): number =>
  crc32(file === CONFIG_FILE ? readFileSync(`${folder}/${file}`) : readHead(`${folder}/${file}`));

export const entryOf = (folder: string, file: string, sourceStamp: string): Entry => [
  file,
  sourceStamp,
  ownStamp(lstatSync(`${folder}/${file}`)),
  headSum(folder, file),
];
