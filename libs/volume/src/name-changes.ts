import { constants } from 'node:fs';
import { isAclName } from './acl.js';
import { ROOT_ID, type Header, type Placement } from './format/header.js';
import { layerIdsOf, withoutLayers } from './format/layers.js';
import type { NameChange } from './key-source.js';

/** The names of all the keys that a file's contents are under: its own, and then those of its layers. */
export const auditIdsOf = (header: Header): string[] =>
  header.key ? [header.key.auditId, ...layerIdsOf(header)] : [];

export function keyChange(
  op: NameChange['op'],
  id: string,
  { parent, name }: Placement,
  process?: string,
): NameChange {
  return { op, parent, name: Buffer.from(name, 'latin1').toString('base64'), process, type: 'file', id };
}

/** Only files and directories are in the name log: the rest have no remote key to audit. */
export function nameChange(
  op: NameChange['op'],
  header: Header,
  placement: Placement,
  process?: string,
): NameChange[] {
  if (header.key) return auditIdsOf(header).map((auditId) => keyChange(op, auditId, placement, process));
  return (header.mode & constants.S_IFMT) === constants.S_IFDIR
    ? [{ ...keyChange(op, header.id, placement, process), type: 'directory' }]
    : [];
}

export function attributeChange(header: Header, name: Buffer): NameChange[] {
  const text = name.toString('latin1');
  return isAclName(text) ? [] : nameChange('attribute', header, { parent: ROOT_ID, name: text });
}

/** For a file that has taken a new key. */
export const attributeChanges = (header: Header): NameChange[] =>
  [...withoutLayers(header.xattrs).keys()].flatMap((name) =>
    attributeChange(header, Buffer.from(name, 'latin1')),
  );

export function reversed(changes: NameChange[]): NameChange[] {
  return changes
    .map((change): NameChange => ({ ...change, op: change.op === 'link' ? 'unlink' : 'link' }))
    .reverse();
}
