import { FileError } from './errors.js';
import type { NameBatch, NameChange } from './key-source.js';
import { auditIdsOf } from './name-changes.js';
import type { NodeStore } from './node-store.js';

function isOnDisk(store: NodeStore, { id, parent, name }: NameChange): boolean | undefined {
  try {
    const entry = store.load(
      store.layout.entry({ parent, name: Buffer.from(name, 'base64').toString('latin1') }),
    );
    const header = entry && store.resolve(entry).header;
    return header?.key ? auditIdsOf(header).includes(id) : header?.id === id;
  } catch (error) {
    if (error instanceof FileError) return undefined;
    throw error;
  }
}

/** A batch is durable before its changes are made. Gives the records that take back those which a crash cut off. */
export function correctionsFor(store: NodeStore, batches: NameBatch[]): NameChange[] {
  const balances = new Map<string, { change: NameChange; links: number }>();
  for (const change of batches.flatMap(({ records }) => records)) {
    if (change.op === 'attribute') continue;
    const key = change.id + change.parent + change.name;
    balances.set(key, { change, links: (balances.get(key)?.links ?? 0) + (change.op === 'link' ? 1 : -1) });
  }
  return [...balances.values()]
    .filter(({ change, links }) => links !== 0 && isOnDisk(store, change) === links < 0)
    .map(({ change, links }) => ({ ...change, op: links > 0 ? 'unlink' : 'link' }));
}
