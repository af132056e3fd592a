import { existsSync, statfsSync, statSync } from 'node:fs';
import path from 'node:path';
import type { Secret } from '@keypad/crypto';
import { fuseObstacle, mountTable } from '@keypad/fuse';
import { checkCanCreate, readConfig, unlockWithPassphrase } from '@keypad/volume';
import { loadDevice } from '../device.js';
import { DirectSession } from '../direct/direct-session.js';
import { Tally, type Amount, type Progress } from '../direct/progress.js';
import { AgentError } from '../errors.js';
import type { Home } from '../home.js';
import { rememberVolume } from '../known-volumes.js';
import type { MountOrder } from '../mount/mounted-volume.js';
import { fileSystemTag } from '../system/file-system-tag.js';
import { describeBoot } from '../system/machine.js';
import { canonical, isWithin } from '../system/paths.js';
import { system } from '../system/system.js';
import { initVolume } from '../volumes.js';
import { TreeCopier } from './copy-tree.js';
import { checkNotInUse, holdersOfRemovedFiles } from './open-files.js';
import {
  lockOriginals,
  logOriginals,
  originalsFile,
  protectingFile,
  readOriginals,
  type OriginalsRecord,
  type Remnant,
} from '../originals-record.js';
import { OriginalRemover } from './remove-originals.js';
import { inodeOf, scanTree, type SourceEntry } from './source-tree.js';
import { unfaithfulCopies } from './verify-tree.js';

const ATTEMPTS = 2;
/** The types of tmpfs and ramfs. */
const IN_MEMORY = [0x01021994, 0x858458f6];

export interface ProtectEvents {
  askPassphrase(isNew: boolean): Promise<Secret>;
  /** The code is wiped afterwards. */
  created(recoveryCode: Secret): void;
  /** A step begins, and is measured from zero. */
  step(name: 'Encrypting' | 'Verifying'): Progress;
  warn(error: unknown): void;
}

export interface Protected extends Amount {
  volumeId: string;
  /** The originals that were removed as they were, in this run or an earlier one. */
  notOverwritten: Pick<Remnant, 'path' | 'reason'>[];
  /** False for a folder that was empty. */
  hadOriginals: boolean;
  order: MountOrder;
  /** For the mount that follows. The caller wipes it. */
  volumeKey: Secret;
}

function checkPlaces(home: Home, folder: string, volume: string): void {
  const refuse = (cause: string, hint: string) => new AgentError('bad-path', cause, hint);
  if (!statSync(folder).isDirectory())
    throw refuse(`${folder} is not a folder`, 'Put it in one, and protect that.');
  if (existsSync(path.join(folder, 'keypad.json')) && existsSync(path.join(folder, 'root')))
    throw refuse(`${folder} is a volume already`, 'Mount it.');
  if (isWithin(volume, folder) || isWithin(folder, volume))
    throw refuse(
      'The volume and the folder must not lie inside each other',
      'Choose another place with --volume.',
    );
  for (const needed of [home.folder, process.execPath])
    if (isWithin(needed, folder))
      throw refuse(
        `${folder} holds ${needed}, which is needed to mount it`,
        'Protect the folders inside it one by one.',
      );
  for (const { mountPoint, type } of mountTable()) {
    if (type === 'fuse.keypad' && isWithin(folder, mountPoint))
      throw refuse(`${folder} is protected already`, 'See what is with: keypad status');
    if (mountPoint === folder)
      throw refuse(`${folder} is the top of a drive`, 'Protect the folders on it one by one.');
    if (isWithin(mountPoint, folder))
      throw refuse(`Another file system is mounted at ${mountPoint}`, 'Unmount it first.');
  }
}

function amountOf(entries: SourceEntry[]): Amount {
  const sizes = new Map(
    entries.filter(({ stats }) => stats.isFile()).map((entry) => [inodeOf(entry), Number(entry.stats.size)]),
  );
  return { files: sizes.size, bytes: [...sizes.values()].reduce((sum, size) => sum + size, 0) };
}

function checkRoom(volume: string, entries: SourceEntry[]): void {
  const disk = existsSync(volume) ? volume : path.dirname(volume);
  const { bavail, bsize, type } = statfsSync(disk);
  if (IN_MEMORY.includes(type) && statSync(disk).dev !== Number(entries[0]?.stats.dev))
    throw new AgentError(
      'bad-path',
      `${disk} is in memory, so the volume would be lost at a restart`,
      'Choose a place on a disk with --volume.',
    );
  const needed = entries.reduce((sum, { stats }) => sum + Number(stats.blocks) * 512 + bsize / 2, 0);
  if (needed > bavail * bsize)
    throw Object.assign(
      new Error(
        `The encrypted copy needs ${Math.ceil(needed / 1e6)} MB beside the original, and ${Math.floor((bavail * bsize) / 1e6)} MB are free`,
      ),
      { code: 'ENOSPC' },
    );
}

/**
 * Moves a folder's files into a new volume, and leaves the folder empty for the mount. No plaintext is touched before all
 * of it has been read back. Run again after any interruption, it goes on where it stopped.
 */
export async function protect(
  home: Home,
  target: string,
  chosenVolume: string | undefined,
  events: ProtectEvents,
): Promise<Protected> {
  const folder = canonical(target);
  loadDevice(home).signingKey[Symbol.dispose]();
  using lock = lockOriginals(home);
  const record = protectingFile(folder);
  const begun = home.read(record)?.toString();
  const volume =
    begun ?? canonical(chosenVolume ?? path.join(path.dirname(folder), `.${path.basename(folder)}.keypad`));
  const isNew = begun === undefined || !existsSync(path.join(volume, 'keypad.json'));
  const obstacle = fuseObstacle();
  if (obstacle) throw obstacle;
  checkPlaces(home, folder, volume);
  checkNotInUse(folder);
  if (isNew) {
    checkCanCreate(volume);
    checkRoom(volume, scanTree(folder));
  }

  using passphrase = await events.askPassphrase(isNew);
  if (isNew) {
    home.write(record, Buffer.from(volume));
    using recoveryCode = (
      await initVolume(home, volume, () => Promise.resolve(passphrase.slice()), { drive: false }).catch(
        (error: unknown) => {
          home.remove(record);
          throw error;
        },
      )
    ).recoveryCode;
    events.created(recoveryCode);
  }
  const { volumeId } = readConfig(volume);
  using volumeKey = await unlockWithPassphrase(readConfig(volume), passphrase);
  const removing = `${record}.removing`;
  const staging = path.join(folder, `.keypad-overwriting-${volumeId}`);
  let originals = readOriginals(home, volumeId);
  let isLogged = false;
  // From the first copy on, a report would call safe a file that also lies on the disk in the clear.
  const scan = async () => {
    const found = scanTree(folder, staging);
    // An earlier run may have removed files without logging that.
    if (isLogged || (found.length === 1 && isNew)) return found;
    originals ??= { volumeId, folder, fileSystem: fileSystemTag(folder), remnants: [] };
    home.writeJson(originalsFile(volumeId), originals);
    await logOriginals(home, { kind: 'originals', volumeId, fileSystem: originals.fileSystem });
    isLogged = true;
    return found;
  };
  const entries = await copyAndVerify(scan, events, !home.read(removing), async (work) => {
    const session = await DirectSession.withKey(home, volume, 'write', volumeKey, (error) =>
      events.warn(error),
    );
    return session.change(() => work(session)).finally(() => session.close());
  });

  // Verifying may have read from the cache. Closing a session syncs too, but only warns if that fails.
  await system.storageOf(volume).disk.flush?.();
  checkNotInUse(folder);
  home.write(removing, Buffer.alloc(0));
  const [left] = originals ? await removeOriginals(home, originals, staging, entries) : [];
  if (left) throw stillChanging(left);
  rememberVolume(home, { volumeId, volume, mountPoint: folder });
  home.remove(record);
  home.remove(removing);
  return {
    ...amountOf(entries),
    volumeId,
    notOverwritten: originals?.remnants.map(({ path: file, reason }) => ({ path: file, reason })) ?? [],
    hadOriginals: originals !== undefined,
    order: { folder: volume, mountPoint: folder, allowOther: false },
    volumeKey: volumeKey.slice(),
  };
}

/** Keeps the record up to date with the originals that could not be overwritten. Gives the entries that had to stay. */
async function removeOriginals(
  home: Home,
  record: OriginalsRecord,
  staging: string,
  entries: SourceEntry[],
): Promise<SourceEntry[]> {
  const save = () => home.writeJson(originalsFile(record.volumeId), record);
  const openDuringBoot = describeBoot().boot ?? undefined;
  const left = await new OriginalRemover(staging, (remnants) => {
    if (remnants.length === 0) return;
    const inodes = new Set(remnants.map(({ inode }) => inode));
    record.remnants = [
      ...record.remnants.filter(({ inode }) => !inodes.has(inode)),
      ...remnants.map((remnant) => (remnant.reason === 'open' ? { ...remnant, openDuringBoot } : remnant)),
    ];
    save();
  }).remove(entries);

  // Where the program that has one open can be seen, so can its end, and no restart is needed.
  const open = record.remnants.filter((remnant) => remnant.openDuringBoot);
  if (open.length === 0) return left;
  const holders = holdersOfRemovedFiles(statSync(record.folder, { bigint: true }).dev);
  for (const remnant of open) if (holders.has(remnant.inode)) delete remnant.openDuringBoot;
  save();
  return left;
}

const stillChanging = ({ file }: SourceEntry) =>
  new AgentError(
    'volume-busy',
    `${file.toString()} changed while it was being protected, and was left as it is`,
    'Close the programs that use the folder, and run this again.',
  );

type InSession = <Result>(work: (session: DirectSession) => Promise<Result>) => Promise<Result>;

/** Verifying has a session of its own, which proves that the disk and the service between them can open every file. */
async function copyAndVerify(
  scan: () => Promise<SourceEntry[]>,
  events: ProtectEvents,
  mayReplace: boolean,
  inSession: InSession,
): Promise<SourceEntry[]> {
  let suspects = new Set<string>();
  for (let attempt = 1; ; attempt++) {
    const entries = await scan();
    const total = amountOf(entries);
    await inSession(async (session) => {
      const { volume } = session;
      const progress = events.step('Encrypting');
      await new TreeCopier(volume, new Tally(progress, total), progress, mayReplace).copy(
        entries,
        ({ file }) => suspects.has(file.toString('latin1')),
      );
      for (const { target, stats } of entries)
        if (stats.isDirectory()) await volume.nodes.sync(target.find(volume));
      await session.registerNames();
    });
    const differing = await inSession((session) =>
      unfaithfulCopies(session, entries, new Tally(events.step('Verifying'), total)),
    );
    if (!differing[0]) return entries;
    if (attempt === ATTEMPTS) throw stillChanging(differing[0]);
    suspects = new Set(differing.map(({ file }) => file.toString('latin1')));
  }
}
