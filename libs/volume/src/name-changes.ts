import { constants } from 'node:fs';
import { ROOT_ID, type Header, type Placement } from './format/header.js';
import type { NameChange } from './key-source.js';

/** The names of all the keys that a file's contents are under. */
export const auditIdsOf = ({ key }: Header): string[] => (key ? [key.auditId] : []);

/** Only files and directories are in the name log: the rest have no remote key to audit. */
export function nameChange(
  op: NameChange['op'],
  header: Header,
  { parent, name }: Placement,
  process?: string,
): NameChange[] {
  const common = { op, parent, name: Buffer.from(name, 'latin1').toString('base64'), process };
  if (header.key) return [{ ...common, type: 'file', id: header.key.auditId }];
  return (header.mode & constants.S_IFMT) === constants.S_IFDIR
    ? [{ ...common, type: 'directory', id: header.id }]
    : [];
}

export function attributeChange(header: Header, name: Buffer): NameChange[] {
  return nameChange('attribute', header, { parent: ROOT_ID, name: name.toString('latin1') });
}

export function reversed(changes: NameChange[]): NameChange[] {
  return changes
    .map((change): NameChange => ({ ...change, op: change.op === 'link' ? 'unlink' : 'link' }))
    .reverse();
}
