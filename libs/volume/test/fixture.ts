import { randomBytes } from 'node:crypto';
import { constants, mkdirSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { Secret } from '@keypad/crypto';
import { onTestFinished } from 'vitest';
import { createVolume, readConfig, unlockWithPassphrase, Volume } from '../src/index.js';

export const CHEAP = { passes: 1, memoryKiB: 8 };
export const secret = (text) => Secret.take(Buffer.from(text));
export const nobody = () => undefined;
export const failsWith = (code) => ({ code });

export function scratch() {
  const folder = mkdtempSync(path.join(tmpdir(), 'keypad-volume-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  return folder;
}

/** The key and name services, in memory. Every change waits for them; locks are tested against the real service. */
class Keys {
  known = new Map();
  leased = new Set();
  names = [];
  offline = false;
  held = (auditId) => (this.leased.has(auditId) ? this.known.get(auditId) : undefined);
  heldForWriteBack = this.held;
  mayLockNames = false;
  addNames = (changes) => this.names.push(...changes);
  settleNames = async () => {};
  adoptBatches = () => {};

  async fetch(auditId) {
    this.#reach();
    this.leased.add(auditId);
  }

  async create() {
    const auditId = randomBytes(24).toString('hex');
    this.known.set(auditId, Secret.random());
    await this.fetch(auditId);
    return auditId;
  }

  async acknowledgeNames() {
    this.#reach();
  }

  #reach() {
    if (this.offline) throw Object.assign(new Error('offline'), { code: 'unreachable' });
  }
}

export async function newVolume(
  disk = { flush: async () => {}, removesOpenFiles: true },
  folder = scratch(),
) {
  await createVolume(folder, secret('passphrase'), async () => {}, CHEAP);
  const volumeKey = await unlockWithPassphrase(readConfig(folder), secret('passphrase'));
  const keys = new Keys();
  const warnings = [];
  const open = (uid = 1000, at = folder) =>
    new Volume(at, volumeKey, {
      disk,
      keys,
      owner: { uid, gid: uid },
      exclusive: true,
      warn: (error) => warnings.push(error),
    });
  const it = {
    folder,
    keys,
    warnings,
    volume: open(),
    open,
    volumeKey,
    /** Starts again from the disk, with no keys in memory. */
    async reopen(uid = 1000) {
      await it.volume.settle();
      it.volume[Symbol.dispose]();
      keys.leased.clear();
      it.volume = open(uid);
    },
    /** Starts again from what a power cut has left, laid out in the folder `image`. */
    openImage(image, files) {
      for (const [file, contents] of files) {
        mkdirSync(path.dirname(`${image}/${file}`), { recursive: true });
        writeFileSync(`${image}/${file}`, contents);
      }
      it.volume[Symbol.dispose]();
      it.volume = open(1000, image);
    },
    place: (name, directory = it.volume.root) => [directory, Buffer.from(name)],
    find: (name, directory = it.volume.root) => it.volume.directories.lookup(directory, Buffer.from(name)),
    names: (directory = it.volume.root) =>
      it.volume.directories
        .list(directory)
        .map(({ name }) => name.toString())
        .sort(),
    make: (name, type, directory = it.volume.root, target = undefined) =>
      it.volume.namespace.create(
        it.place(name, directory),
        { mode: type | 0o644, uid: 1000, gid: 1000 },
        nobody,
        target,
      ),
    async file(name, contents, directory = it.volume.root) {
      const node = await it.make(name, constants.S_IFREG, directory);
      await it.volume.files.write(node, 0, Buffer.from(contents), nobody);
      return node;
    },
    async read(node, offset = 0, length = node.header.size) {
      const into = Buffer.alloc(length, 0xee);
      return into.subarray(0, await it.volume.files.withReader(node, nobody, (read) => read(offset, into)));
    },
    text: async (name, directory = it.volume.root) => (await it.read(it.find(name, directory))).toString(),
    backingFiles: () =>
      readdirSync(folder, { recursive: true, withFileTypes: true })
        .filter((entry) => entry.isFile())
        .map((entry) => path.join(entry.parentPath, entry.name)),
  };
  onTestFinished(() => it.volume[Symbol.dispose]());
  return it;
}
