import { foldText, nameText, ROOT_DIRECTORY_ID, type NameRecord } from '@keypad/audit-model';

import { allOf, sql, type Sql, type Transaction } from '../database/transaction.js';

const MAX_DEPTH = 256;
const MAX_PLACES = 16;

export interface FileId {
  volumeId: string;
  id: string;
}

export interface KnownName extends FileId {
  parent: string;
  name: string;
  isCurrent: boolean;
}

const COLUMNS = sql`volume_id, encode(id, 'hex') AS id, encode(parent, 'hex') AS parent, name, is_current`;

export const keyOf = ({ volumeId, id }: FileId): string => `${volumeId}/${id}`;

/** The rows of the index that a batch's records leave. */
export function indexRows(records: NameRecord[]): object[] {
  const rows = new Map<string, object>();
  for (const [index, { op, type, id, parent, name: encoded }] of records.entries()) {
    if (op === 'attribute') continue;
    const name = nameText(Buffer.from(encoded, 'base64'));
    rows.set(type + id + parent + name, {
      index,
      isFile: type === 'file',
      isCurrent: op === 'link',
      id,
      parent,
      name,
      folded: foldText(name),
    });
  }
  return [...rows.values()];
}

export function searchNames(
  tx: Transaction,
  part: string,
  volumeIds: string[] | undefined,
  limit: number,
): Promise<KnownName[]> {
  const conditions = allOf(
    sql`is_file AND strpos(folded_name, ${foldText(part)}) > 0`,
    volumeIds && sql`volume_id = ANY (${volumeIds})`,
  );
  return tx.rows(sql`
    SELECT ${COLUMNS} FROM known_names WHERE ${conditions} ORDER BY is_current DESC, length(name), name, volume_id, id LIMIT ${limit}`);
}

async function latestNames(tx: Transaction, wanted: FileId[], kind: Sql): Promise<KnownName[]> {
  if (wanted.length === 0) return [];
  return tx.rows(sql`
    SELECT latest.* FROM unnest(${wanted.map(({ volumeId }) => volumeId)}::uuid[], ${wanted.map(({ id }) => Buffer.from(id, 'hex'))}::bytea[]) AS given (volume, node),
    LATERAL (
      SELECT ${COLUMNS} FROM known_names WHERE volume_id = volume AND known_names.id = node AND ${kind} ORDER BY is_current DESC, position DESC LIMIT 1
    ) latest`);
}

/** The path of each name under today's folders. One that does not reach the root starts with `/…`. */
export async function withPaths(
  tx: Transaction,
  names: KnownName[],
): Promise<(KnownName & { path: string })[]> {
  const parentOf = ({ volumeId, parent }: KnownName) => ({ volumeId, id: parent });
  const folders = new Map<string, KnownName>();
  for (let level = names, depth = 0; level.length > 0 && depth < MAX_DEPTH; depth++) {
    const missing = new Map(
      level
        .map(parentOf)
        .filter((folder) => !folders.has(keyOf(folder)))
        .map((folder) => [keyOf(folder), folder]),
    );
    level = await latestNames(
      tx,
      [...missing.values()].filter(({ id }) => id !== ROOT_DIRECTORY_ID),
      sql`NOT is_file`,
    );
    for (const folder of level) folders.set(keyOf(folder), folder);
  }
  return names.map((known) => {
    let path = '';
    let step: KnownName | undefined = known;
    for (let depth = 0; step && depth < MAX_DEPTH; depth++, step = folders.get(keyOf(parentOf(step)))) {
      path = `/${step.name}${path}`;
      if (step.parent === ROOT_DIRECTORY_ID) return { ...known, path };
    }
    return { ...known, path: `/…${path}` };
  });
}

/**
 * Those of `names` that lie in these folders, the nearest last, under any name that each folder ever had. The first
 * folder need only end with its text, and if that is empty it fits any place.
 */
export async function inFolders(
  tx: Transaction,
  names: KnownName[],
  folders: string[],
): Promise<KnownName[]> {
  let trails = names.map((name) => ({ name, folder: { volumeId: name.volumeId, id: name.parent } }));
  for (const [depth, wanted] of [...folders.map(foldText).entries()].reverse()) {
    if (depth === 0 && wanted === '') break;
    const ids = [...new Set(trails.map(({ folder }) => folder.id))].map((id) => Buffer.from(id, 'hex'));
    const places = await tx.rows<KnownName>(sql`
      SELECT ${COLUMNS} FROM known_names
      WHERE volume_id = ANY (${[...new Set(names.map(({ volumeId }) => volumeId))]}) AND known_names.id = ANY (${ids}) AND NOT is_file
        AND ${depth === 0 ? sql`right(folded_name, length(${wanted}::text))` : sql`folded_name`} = ${wanted}`);
    const parents = new Map<string, Set<string>>();
    for (const place of places)
      parents.set(keyOf(place), (parents.get(keyOf(place)) ?? new Set()).add(place.parent));
    // A device can give a folder any number of places, so the work for one search is bounded.
    trails = trails
      .flatMap(({ name, folder }) =>
        [...(parents.get(keyOf(folder)) ?? [])]
          .slice(0, MAX_PLACES)
          .map((id) => ({ name, folder: { ...folder, id } })),
      )
      .slice(0, names.length * MAX_PLACES);
  }
  return [...new Set(trails.map(({ name }) => name))];
}

/** By `keyOf`. A key with no name is left out. */
export async function latestPaths(tx: Transaction, files: FileId[]): Promise<Map<string, string>> {
  const named = await withPaths(tx, await latestNames(tx, files, sql`is_file`));
  return new Map(named.map((file) => [keyOf(file), file.path]));
}

/** Like `latestPaths`, for IDs that may be of files or of folders. */
export async function nodePaths(tx: Transaction, nodes: FileId[]): Promise<Record<string, string>> {
  const named = await withPaths(tx, await latestNames(tx, nodes, sql`true`));
  const roots = nodes.filter(({ id }) => id === ROOT_DIRECTORY_ID).map((root) => ({ ...root, path: '/' }));
  return Object.fromEntries([...named, ...roots].map((node) => [keyOf(node), node.path]));
}
