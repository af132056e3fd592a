import type { IncomingMessage, ServerResponse } from 'node:http';
import { MAX_NAME_BYTES, type Node, type Volume } from '@keypad/volume';
import type { DirectSession } from '../direct/direct-session.js';
import { VolumePath } from '../direct/volume-path.js';
import { isOwnHost } from './door.js';
import { Refusal } from './failures.js';
import type { LockTable } from './lock-table.js';

/** One request, and all that its method needs. */
export interface Exchange {
  request: IncomingMessage;
  response: ServerResponse;
  session: DirectSession;
  locks: LockTable;
  path: VolumePath;
  /** Runs a change once no other is at work on these paths, and the request's conditions hold. It is given the lock tokens that were submitted. */
  change<Result>(
    paths: VolumePath[],
    work: (volume: Volume, tokens: Set<string>) => Result | Promise<Result>,
  ): Promise<Result>;
}

export const headerOf = ({ headers }: IncomingMessage, name: string): string | undefined =>
  headers[name]?.toString().trim();

/** Names are bytes, so they are decoded without any character set. */
export function parseTarget(target: string, request: IncomingMessage): VolumePath {
  const [, host, encoded] = /^(?:https?:\/\/([^/]*))?(\/[^?#]*)(?:\?[^#]*)?$/i.exec(target) ?? [];
  if (encoded === undefined) throw new Refusal(400, 'That is not a path');
  if (host !== undefined && !isOwnHost(host, request))
    throw new Refusal(502, 'That address is on another server');
  const names = encoded
    .split('/')
    .filter(Boolean)
    .map((part) =>
      part.replace(/%([0-9a-f]{2})/gi, (_, hex: string) => String.fromCharCode(parseInt(hex, 16))),
    );
  if (names.some((name) => /^\.\.?$|[/\0]/.test(name)))
    throw new Refusal(400, 'A name cannot be . or .., or hold a slash or a NUL');
  if (names.some((name) => name.length > MAX_NAME_BYTES))
    throw new Refusal(400, `A name holds at most ${MAX_NAME_BYTES} bytes`);
  return new VolumePath(names.map((name) => Buffer.from(name, 'latin1')));
}

export function hrefOf({ names }: VolumePath, isCollection = false): string {
  const encode = (name: Buffer) =>
    name
      .toString('latin1')
      .replace(/[^\w.~-]/g, (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase().padStart(2, '0')}`);
  return ['', ...names.map(encode), ...(isCollection || names.length === 0 ? [''] : [])].join('/');
}

/** WebDAV has no symbolic links or special files. */
export const isServed = (node: Node): boolean => node.isFile || node.isDirectory;

export function find(volume: Volume, path: VolumePath): Node {
  const node = path.tryFind(volume);
  if (node && isServed(node)) return node;
  throw new Refusal(404, 'There is no such file or folder');
}

export function etagOf({ header: { id, mtime, blockWrites }, size }: Node): string {
  return `"${id.slice(0, 16)}-${[mtime, size, blockWrites].map((part) => part.toString(36)).join('-')}"`;
}

export function modifiedAt({ header }: Node): Date {
  const date = new Date(Number(header.mtime / 1_000_000_000n) * 1000);
  return Number.isNaN(date.getTime()) ? new Date(0) : date;
}

export function depthOf(request: IncomingMessage, ...allowed: string[]): string {
  const depth = headerOf(request, 'depth')?.toLowerCase() ?? 'infinity';
  if (allowed.includes(depth)) return depth;
  throw new Refusal(400, `The depth must be ${allowed.join(' or ')}`);
}
