import { deriveKey, mac, type Secret } from '@keypad/crypto';
import type { Placement } from './header.js';

export const CONFIG_FILE = 'keypad.json';
const ENTRY_NAME = /^[0-9a-f]{32}$/;

export const isEntryName = (fileName: string): boolean => ENTRY_NAME.test(fileName);

/** Where things are in the ciphertext folder. Every name in it is lower-case hex, and its depth is fixed. */
export class Layout implements Disposable {
  readonly rootEntry: string;
  readonly pendingFolder: string;
  readonly #nameKey: Secret;
  #last: (Placement & { file: string }) | undefined;

  constructor(
    readonly folder: string,
    volumeKey: Secret,
  ) {
    this.rootEntry = `${folder}/root`;
    this.pendingFolder = `${folder}/pending`;
    this.#nameKey = deriveKey(volumeKey, 'entry-names');
  }

  directory(id: string): string {
    return this.#spread('directories', id);
  }

  entry({ parent, name }: Placement): string {
    // One change asks for the same path several times.
    if (this.#last?.name === name && this.#last.parent === parent) return this.#last.file;
    const input = Buffer.from(parent + Buffer.from(name, 'latin1').toString('hex'), 'hex');
    const file = [this.directory(parent), mac(this.#nameKey, input).toString('hex', 0, 16)].join('/');
    this.#last = { parent, name, file };
    return file;
  }

  linked(id: string): string {
    return this.#spread('linked', id);
  }

  annex(annexId: string): string {
    return this.#spread('annexes', annexId);
  }

  journal(journalId: string): string {
    return `${this.folder}/journals/${journalId}`;
  }

  layer(auditId: string): string {
    return `${this.folder}/layers/${auditId}`;
  }

  pending(id: string, purpose: 'link' | 'upload' | 'successor'): string {
    return `${this.pendingFolder}/${id}.${purpose}`;
  }

  [Symbol.dispose](): void {
    this.#nameKey.wipe();
  }

  /** FAT holds at most a few tens of thousands of names in a folder. */
  #spread(kind: string, id: string): string {
    return `${this.folder}/${kind}/${id.slice(0, 2)}/${id.slice(2)}`;
  }
}
