import type { Sighting } from '../copies/survey.js';
import { ROOT_ID, type Placement } from '../format/header.js';

export const childPath = (parent: string, name: string): string =>
  `${parent}/${Buffer.from(name, 'latin1').toString()}`;

/** The path of a placement, by way of the entries that are not stale. `?` stands for a directory that the root does not lead to. */
export function pathOf(
  { parent, name }: Placement,
  entries: Map<string, Sighting[]>,
  stale: ReadonlyMap<string, unknown>,
): string {
  let below = childPath('', name);
  for (const seen = new Set<string>(); parent !== ROOT_ID;) {
    const entry = entries.get(parent)?.find(({ file }) => !stale.has(file));
    if (!entry || seen.has(parent)) return `?${below}`;
    seen.add(parent);
    below = childPath('', entry.placement.name) + below;
    ({ parent } = entry.placement);
  }
  return below;
}
