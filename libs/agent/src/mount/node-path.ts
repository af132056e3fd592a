import type { Node } from '@keypad/volume';

/** For people: the path from the volume's root. A file with several links, or with none, does not know its name. */
export function pathOf(node: Node): string {
  const names: string[] = [];
  for (let at = node; at.parent; at = at.parent)
    names.unshift(at.placement ? Buffer.from(at.placement.name, 'latin1').toString() : '(name unknown)');
  return `/${names.join('/') || '(name unknown)'}`;
}
