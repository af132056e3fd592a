import type { IncomingMessage } from 'node:http';
import type { Node } from '@keypad/volume';
import { checkConditions } from './conditions.js';
import { Refusal } from './failures.js';
import { etagOf, find, headerOf, modifiedAt, type Exchange } from './resources.js';

/** One range, as RFC 9110 lets a server answer any other request with the whole file. */
function rangeOf(request: IncomingMessage, node: Node): [start: number, end: number] | undefined {
  const [, first = '', last = ''] = /^bytes=(\d*)-(\d*)$/.exec(headerOf(request, 'range') ?? '') ?? [];
  const isCurrent = [undefined, etagOf(node), modifiedAt(node).toUTCString()].includes(
    headerOf(request, 'if-range'),
  );
  const { size } = node;
  if (first + last === '' || !isCurrent) return undefined;
  if (first === '') return [Math.max(0, size - Number(last)), size];
  return [Number(first), last === '' ? size : Math.min(size, Number(last) + 1)];
}

/** HEAD asks for no key. */
export async function get(exchange: Exchange): Promise<void> {
  const { request, response, session, path } = exchange;
  const node = find(session.volume, path);
  response.setHeader('etag', etagOf(node));
  checkConditions(exchange);
  if (node.isDirectory)
    return void response
      .writeHead(200, { 'content-type': 'text/plain' })
      .end('This is a folder. Open it with a WebDAV client.\n');

  session.volume.nodes.safety.prepare(node);
  const { size } = node;
  const range = rangeOf(request, node);
  const [start, end] = range ?? [0, size];
  if (range && start >= end) {
    response.setHeader('content-range', `bytes */${size}`);
    throw new Refusal(416, 'The range lies outside the file');
  }
  // Not before the first bytes are read, so that a refused key gets its own status.
  const begin = () =>
    response.headersSent ||
    response.writeHead(range ? 206 : 200, {
      'content-type': 'application/octet-stream',
      'content-length': end - start,
      'last-modified': modifiedAt(node).toUTCString(),
      'accept-ranges': 'bytes',
      ...(range && { 'content-range': `bytes ${start}-${end - 1}/${size}` }),
    });
  const send = (chunk: Buffer) =>
    new Promise<void>((resolve, reject) => {
      const gone = () => reject(new Refusal(400, 'The client has gone'));
      if (response.destroyed) return gone();
      begin();
      response.once('close', gone).write(chunk, (error) => {
        response.off('close', gone);
        if (error || response.destroyed) gone();
        else resolve();
      });
    });
  response.strictContentLength = request.method === 'GET';
  if (request.method === 'GET')
    await session.stream(node, send, { start, end, onStalled: () => response.destroy() });
  begin();
  response.end();
}
