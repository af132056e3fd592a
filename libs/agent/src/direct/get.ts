import { randomBytes } from 'node:crypto';
import {
  chmodSync,
  closeSync,
  fsyncSync,
  lstatSync,
  lutimesSync,
  mkdirSync,
  openSync,
  renameSync,
  rmSync,
  statSync,
  symlinkSync,
  write,
} from 'node:fs';
import path from 'node:path';
import { makeFolders } from '@keypad/protocol/node';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { FileError, hasCode, type Node, type Volume } from '@keypad/volume';
import { AgentError } from '../errors.js';
import type { DirectSession } from './direct-session.js';
import { inParallel, Tally, type Amount, type Progress } from './progress.js';
import { VolumePath } from './volume-path.js';

const writeInPool = promisify(write);

interface Item {
  node: Node;
  /** Bytes, as a name need not be text. */
  file: Buffer;
}

/** Off the main thread, so that leases still end while a slow reader blocks a pipe. */
async function writeFully(descriptor: number, chunk: Buffer): Promise<void> {
  for (let done = 0; done < chunk.length;) {
    try {
      done += (await writeInPool(descriptor, chunk, done)).bytesWritten;
    } catch (error) {
      if (!hasCode(error, 'EAGAIN')) throw error;
      await sleep(5);
    }
  }
}

export async function cat(session: DirectSession, source: string, descriptor: number): Promise<void> {
  const node = VolumePath.parse(source).find(session.volume);
  if (node.isDirectory)
    throw new AgentError(
      'bad-path',
      `${source} is a folder`,
      'List it with keypad ls, or copy it with keypad get.',
    );
  if (node.isSymlink) {
    throw new AgentError(
      'bad-path',
      `${source} is a symbolic link to ${session.volume.readLink(node).toString()}`,
      'Name that file instead.',
    );
  }
  await session.stream(node, (chunk) => writeFully(descriptor, chunk));
}

/** Copies a file or a tree out of a volume, placing it as `cp -r` would. */
export async function get(
  session: DirectSession,
  source: string,
  destination: string,
  progress: Progress,
): Promise<Amount> {
  const { volume } = session;
  const origin = VolumePath.parse(source);
  const intoFolder =
    destination.endsWith(path.sep) || statSync(destination, { throwIfNoEntry: false })?.isDirectory();
  const top = {
    node: origin.find(volume),
    file: intoFolder && origin.name ? join(Buffer.from(destination), origin.name) : Buffer.from(destination),
  };
  let damaged = 0;
  const items = [...walk(volume, top, () => damaged++)];
  const files = items.filter(({ node }) => node.isFile);
  const folders = items.filter(({ node }) => node.isDirectory);
  const tally = new Tally(progress, {
    files: files.length,
    bytes: files.reduce((sum, { node }) => sum + node.size, 0),
  });

  makeFolders(intoFolder ? destination : path.dirname(destination));
  const madeFolders = folders.filter(({ file }) => makeFolder(file));
  await inParallel(files, (item) =>
    download(session, item, tally).catch((error: unknown) => {
      if (!hasCode(error, 'EIO') || item === top) throw error;
      progress.skip(item.file.toString(), (error as Error).message);
      damaged++;
    }),
  );
  for (const { node, file } of items.filter((item) => !item.node.isFile && !item.node.isDirectory)) {
    if (node.isSymlink) await replace(file, node, (draft) => symlinkSync(volume.readLink(node), draft));
    else progress.skip(file.toString(), 'it is a device, socket or pipe');
  }
  for (const { node, file } of madeFolders.reverse()) copyAttributes(node, file);
  if (damaged > 0)
    throw new FileError('EIO', `Damaged files that could not be copied: ${damaged}. All the others were`);
  return tally.done;
}

const join = (folder: Buffer, name: Buffer) => Buffer.concat([folder, Buffer.from(path.sep), name]);

function* walk(volume: Volume, item: Item, onDamage: () => void): Generator<Item> {
  yield item;
  for (const { name, node } of item.node.isDirectory ? volume.directories.list(item.node, onDamage) : []) {
    yield* walk(volume, { node, file: join(item.file, name) }, onDamage);
  }
}

/** A symbolic link in the way is not followed, so plaintext goes only where the user asked. */
function makeFolder(file: Buffer): boolean {
  if (lstatSync(file, { throwIfNoEntry: false })?.isDirectory()) return false;
  mkdirSync(file, 0o700);
  return true;
}

async function download(session: DirectSession, { node, file }: Item, tally: Tally): Promise<void> {
  await replace(file, node, async (draft) => {
    const descriptor = openSync(draft, 'wx', 0o600);
    try {
      await session.stream(node, (chunk) =>
        writeFully(descriptor, chunk).then(() => tally.add(0, chunk.length)),
      );
      fsyncSync(descriptor);
    } finally {
      closeSync(descriptor);
    }
  });
  tally.add(1, 0);
}

/** A copy that fails leaves whatever had the name before. */
async function replace(
  file: Buffer,
  node: Node,
  make: (draft: Buffer) => void | Promise<void>,
): Promise<void> {
  const draft = Buffer.concat([
    file.subarray(0, file.lastIndexOf(path.sep) + 1),
    Buffer.from(`.keypad-${randomBytes(6).toString('hex')}`),
  ]);
  try {
    await make(draft);
    copyAttributes(node, draft);
    renameSync(draft, file);
  } catch (error) {
    rmSync(draft, { force: true });
    throw error;
  }
}

function copyAttributes({ header, isSymlink }: Node, file: Buffer): void {
  const date = (nanoseconds: bigint) => new Date(Number(nanoseconds / 1_000_000n));
  if (!isSymlink) chmodSync(file, header.mode & 0o777);
  lutimesSync(file, date(header.atime), date(header.mtime));
}
