import { randomId } from '@keypad/crypto';
import type { Node, Place, Volume } from '@keypad/volume';
import type { DirectSession } from '../direct/direct-session.js';
import { removeTree } from '../direct/organise.js';
import { store } from '../direct/upload.js';
import { NEW_DIRECTORY, ownedAs, THIS_PROGRAM, type VolumePath } from '../direct/volume-path.js';
import { Refusal } from './failures.js';
import { depthOf, etagOf, find, headerOf, isServed, parseTarget, type Exchange } from './resources.js';

/** A client that stops in the middle of an upload would otherwise keep other devices from writing. */
const SILENCE_LIMIT_MS = 60_000;

export function placeOf(volume: Volume, path: VolumePath): Place {
  if (!path.name) throw new Refusal(403, "That cannot be done to the volume's root");
  const directory = path.parent.tryFind(volume);
  if (!directory?.isDirectory) throw new Refusal(409, 'The folder above it does not exist');
  const found = volume.directories.lookup(directory, path.name);
  if (found && !isServed(found)) throw new Refusal(409, 'A symbolic link or a special file has that name');
  return [directory, path.name];
}

function copyAttributes(volume: Volume, from: Node, to: Node, mtime?: bigint): void {
  volume.xattrs.removeAcls(to);
  for (const name of volume.xattrs.names(from))
    volume.xattrs.set(to, name, volume.xattrs.get(from, name) ?? Buffer.alloc(0));
  volume.setAttributes(to, { mode: from.header.mode & 0o777, mtime });
}

export async function put(exchange: Exchange): Promise<void> {
  const { request, response, locks, path } = exchange;
  if (headerOf(request, 'content-range') !== undefined) throw new Refusal(400, 'PUT takes a whole file');
  // rclone and the ownCloud clients give the file's own time in this way.
  const seconds = /^\d{1,12}/.exec(headerOf(request, 'x-oc-mtime') ?? '')?.[0];
  await exchange.change([path], async (volume, tokens) => {
    const old = path.tryFind(volume);
    if (old?.isDirectory) throw new Refusal(405, 'A folder has that name');
    const place = placeOf(volume, path);
    if (old) locks.checkResource(path, tokens);
    else locks.checkName(path, tokens);
    const receive = async (append: (chunk: Buffer) => Promise<void>) => {
      request.socket.setTimeout(SILENCE_LIMIT_MS);
      for await (const chunk of request.iterator({ destroyOnReturn: false }) as AsyncIterable<Buffer>)
        await append(chunk);
      request.socket.setTimeout(0);
    };
    await store(volume, place, receive, (node) => {
      if (old) copyAttributes(volume, old, node);
      if (seconds) volume.setAttributes(node, { mtime: BigInt(seconds) * 1_000_000_000n });
      response.setHeader('etag', etagOf(node));
    });
    await volume.nodes.sync(place[0]);
    response.statusCode = old ? 204 : 201;
  });
  response.end();
}

export async function makeCollection(exchange: Exchange): Promise<void> {
  const { request, response, locks, path } = exchange;
  if (Number(headerOf(request, 'content-length') ?? 0) > 0 || headerOf(request, 'transfer-encoding'))
    throw new Refusal(415, 'MKCOL takes no body');
  await exchange.change([path], async (volume, tokens) => {
    if (path.tryFind(volume)) throw new Refusal(405, 'The name is taken');
    const place = placeOf(volume, path);
    locks.checkName(path, tokens);
    await volume.nodes.sync(await volume.namespace.create(place, NEW_DIRECTORY, THIS_PROGRAM));
  });
  response.writeHead(201).end();
}

export async function remove(exchange: Exchange): Promise<void> {
  const { request, response, locks, path } = exchange;
  await exchange.change([path], async (volume, tokens) => {
    const node = find(volume, path);
    if (node.isDirectory) depthOf(request, 'infinity');
    locks.checkName(path, tokens);
    // Some clients save by removing a file and putting it anew.
    await volume.replaceGuard.check(node, false);
    await removeTree(volume, placeOf(volume, path), node);
    locks.removeWithin(path);
  });
  response.writeHead(204).end();
}

async function copyTree(session: DirectSession, from: Node, place: Place, isDeep: boolean): Promise<void> {
  const { volume } = session;
  const finish = (node: Node) => copyAttributes(volume, from, node, from.header.mtime);
  if (from.isFile) return store(volume, place, (append) => session.stream(from, append), finish);
  const linkTarget = from.isSymlink ? volume.readLink(from) : undefined;
  const copy = await volume.namespace.create(
    place,
    { ...ownedAs(from.header.mode), rdev: from.header.rdev },
    THIS_PROGRAM,
    linkTarget,
  );
  const fail = (error: Error) => {
    throw error;
  };
  volume.nodes.hold(copy);
  try {
    for (const { name, node } of from.isDirectory && isDeep ? volume.directories.list(from, fail) : [])
      await copyTree(session, node, [copy, name], true);
    finish(copy);
    await volume.nodes.sync(copy);
  } finally {
    volume.nodes.release(copy);
  }
}

/** What has the name is set aside while `bring` runs, and put back if that fails. */
async function replacing(volume: Volume, place: Place, bring: () => Promise<void>): Promise<void> {
  const aside: Place = [place[0], Buffer.from(`.replaced-${randomId(6)}`)];
  const clear = async (at: Place) => {
    const node = volume.directories.lookup(...at);
    if (node) await removeTree(volume, at, node);
  };
  await volume.namespace.rename(place, aside, THIS_PROGRAM);
  try {
    await bring();
  } catch (error) {
    await clear(place);
    await volume.namespace.rename(aside, place, THIS_PROGRAM);
    throw error;
  }
  await clear(aside);
}

export async function copyOrMove(exchange: Exchange): Promise<void> {
  const { request, response, session, locks, path } = exchange;
  const isMove = request.method === 'MOVE';
  const destination = parseTarget(headerOf(request, 'destination') ?? '', request);
  if (destination.isWithin(path) || path.isWithin(destination))
    throw new Refusal(403, 'The source and the destination overlap');
  await exchange.change([path, destination], async (volume, tokens) => {
    const node = find(volume, path);
    const isDeep = node.isDirectory && depthOf(request, 'infinity', ...(isMove ? [] : ['0'])) === 'infinity';
    const place = placeOf(volume, destination);
    const old = destination.tryFind(volume);
    if (old && headerOf(request, 'overwrite')?.toUpperCase() === 'F')
      throw new Refusal(412, 'The destination exists');
    if (isMove) locks.checkName(path, tokens);
    locks.checkName(destination, tokens);
    const bring = () =>
      isMove
        ? volume.namespace.rename(placeOf(volume, path), place, THIS_PROGRAM)
        : copyTree(session, node, place, isDeep);
    // One file takes another's place in a single step.
    await (old && !(old.isFile && node.isFile) ? replacing(volume, place, bring) : bring());
    // A rename between two names of one file leaves both.
    if (isMove && path.tryFind(volume)) await removeTree(volume, placeOf(volume, path), node);
    if (isMove) locks.removeWithin(path);
    await volume.nodes.sync(place[0]);
    response.statusCode = old ? 204 : 201;
  });
  response.end();
}
