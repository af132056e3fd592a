import { statfsSync } from 'node:fs';
import { STATUS_CODES } from 'node:http';
import type { Node, Volume } from '@keypad/volume';
import type { Element } from '@xmldom/xmldom';
import { z } from 'zod';
import type { VolumePath } from '../direct/volume-path.js';
import { Refusal } from './failures.js';
import { describeLock } from './lock-table.js';
import { depthOf, etagOf, find, hrefOf, isServed, modifiedAt, type Exchange } from './resources.js';
import { childNamed, childrenOf, dav, DAV, escapeXml, isDav, readXml, sendXml, serialise } from './xml.js';

/** Holds a client's own properties, as JSON from each one's key to its XML. */
const ATTRIBUTE = Buffer.from('user.keypad.webdav');
const WINDOWS_MODIFIED = 'Win32LastModifiedTime urn:schemas-microsoft-com:';

/** A name holds no space, so the first one ends it. */
const keyOf = ({ localName, namespaceURI }: Element) => `${String(localName)} ${namespaceURI ?? ''}`;

function emptyElement(key: string): string {
  const cut = key.indexOf(' ');
  return `<${key.slice(0, cut)} xmlns="${escapeXml(key.slice(cut + 1))}"/>`;
}

const SUPPORTED_LOCKS = ['exclusive', 'shared']
  .map((scope) => dav('lockentry', dav('lockscope', dav(scope)), dav('locktype', dav('write'))))
  .join('');

const space = ({ session }: Exchange) => statfsSync(session.volume.nodes.layout.folder);

const LIVE: Record<string, (node: Node, path: VolumePath, exchange: Exchange) => string | false> = {
  resourcetype: (node) => (node.isDirectory ? dav('collection') : ''),
  getcontentlength: (node) => node.isFile && String(node.size),
  getcontenttype: (node) => node.isFile && 'application/octet-stream',
  getlastmodified: (node) => modifiedAt(node).toUTCString(),
  getetag: etagOf,
  supportedlock: () => SUPPORTED_LOCKS,
  lockdiscovery: (_, path, { locks }) => locks.on(path).map(describeLock).join(''),
  'quota-available-bytes': (node, _, exchange) =>
    node.isDirectory && String(space(exchange).bavail * space(exchange).bsize),
  'quota-used-bytes': (node, _, exchange) => {
    const { blocks, bfree, bsize } = space(exchange);
    return node.isDirectory && String((blocks - bfree) * bsize);
  },
};
const LIVE_BY_KEY = new Map(Object.entries(LIVE).map(([name, read]) => [`${name} ${DAV}`, { name, read }]));
/** RFC 4331 leaves the quota out of allprop. */
const USUAL_KEYS = [...LIVE_BY_KEY.keys()].filter((key) => !key.startsWith('quota-'));

function storedOn(volume: Volume, node: Node): Map<string, string> {
  try {
    return new Map(
      z
        .array(z.tuple([z.string(), z.string()]))
        .parse(JSON.parse(volume.xattrs.get(node, ATTRIBUTE)?.toString() ?? '[]')),
    );
  } catch {
    // Any program can set the attribute through a mount, and one bad value must not hide a folder.
    return new Map();
  }
}

function outcome(path: VolumePath, node: Node, properties: [status: number, xml: string][]): string {
  const statuses = [...new Set(properties.map(([status]) => status))].sort();
  const group = (status: number) =>
    dav(
      'propstat',
      dav('prop', ...properties.flatMap(([own, xml]) => (own === status ? xml : []))),
      dav('status', `HTTP/1.1 ${status} ${String(STATUS_CODES[status])}`),
    );
  return dav(
    'response',
    dav('href', hrefOf(path, node.isDirectory)),
    ...(statuses.length > 0 ? statuses : [200]).map(group),
  );
}

/** It asks for no key. */
export async function findProperties(exchange: Exchange): Promise<void> {
  const { request, response, session, path } = exchange;
  const { volume } = session;
  const body = await readXml(request, 'propfind');
  const named = childNamed(body, 'prop');
  const onlyNames = childNamed(body, 'propname') !== undefined;
  if (body && !named && !onlyNames && !childNamed(body, 'allprop'))
    throw new Refusal(400, 'Ask for prop, propname or allprop');
  const top = find(volume, path);
  const depth = depthOf(request, '0', '1', 'infinity');
  if (top.isDirectory && depth === 'infinity')
    throw new Refusal(403, 'Ask for one level at a time', 'propfind-finite-depth');

  const describe = (node: Node, at: VolumePath) => {
    const stored = storedOn(volume, node);
    const keys = named ? childrenOf(named).map(keyOf) : [...USUAL_KEYS, ...stored.keys()];
    const properties = keys.flatMap((key): [number, string][] => {
      const live = LIVE_BY_KEY.get(key);
      const value = live?.read(node, at, exchange) ?? false;
      const xml = live && value !== false ? dav(live.name, value) : stored.get(key);
      if (xml === undefined) return named ? [[404, emptyElement(key)]] : [];
      return [[200, onlyNames ? emptyElement(key) : xml]];
    });
    return outcome(at, node, properties);
  };
  const children =
    top.isDirectory && depth === '1' ? volume.directories.list(top).filter(({ node }) => isServed(node)) : [];
  sendXml(response, 207, 'multistatus', [
    describe(top, path),
    ...children.map(({ name, node }) => describe(node, path.child(name))),
  ]);
}

/** All of the changes are made, or none. */
export async function patchProperties(exchange: Exchange): Promise<void> {
  const { request, response, locks, path } = exchange;
  const changes = childrenOf(await readXml(request, 'propertyupdate'))
    .filter((step) => isDav(step, 'set') || isDav(step, 'remove'))
    .flatMap((step) =>
      childrenOf(childNamed(step, 'prop')).map((element) => ({
        element,
        key: keyOf(element),
        isSet: isDav(step, 'set'),
      })),
    );
  if (changes.length === 0) throw new Refusal(400, 'The body sets and removes nothing');
  const isRefused = changes.some(({ key }) => LIVE_BY_KEY.has(key));

  const reply = await exchange.change([path], async (volume, tokens) => {
    const node = find(volume, path);
    locks.checkResource(path, tokens);
    const stored = storedOn(volume, node);
    for (const { element, key, isSet } of isRefused ? [] : changes) {
      const time = key === WINDOWS_MODIFIED && isSet ? Date.parse(element.textContent ?? '') : NaN;
      if (!Number.isNaN(time)) volume.setAttributes(node, { mtime: BigInt(time) * 1_000_000n });
      else if (isSet) stored.set(key, serialise(element));
      else stored.delete(key);
    }
    if (stored.size > 0) volume.xattrs.set(node, ATTRIBUTE, Buffer.from(JSON.stringify([...stored])));
    else if (volume.xattrs.get(node, ATTRIBUTE)) volume.xattrs.remove(node, ATTRIBUTE);
    await volume.nodes.syncBacking(node);
    return outcome(
      path,
      node,
      changes.map(({ key }) => [LIVE_BY_KEY.has(key) ? 403 : isRefused ? 424 : 200, emptyElement(key)]),
    );
  });
  sendXml(response, 207, 'multistatus', [reply]);
}
