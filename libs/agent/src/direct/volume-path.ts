import { constants } from 'node:fs';
import { MAX_NAME_BYTES, type Node, type Place, type Requester, type Volume } from '@keypad/volume';
import { AgentError } from '../errors.js';

export const THIS_PROGRAM: Requester = () => 'keypad';

export const ownedAs = (mode: number) => ({
  mode,
  uid: process.getuid?.() ?? 0,
  gid: process.getgid?.() ?? 0,
});

/** Made as a program would make them, so that a folder's default access control list can allow more than the umask. */
export const NEW_FILE = { ...ownedAs(constants.S_IFREG | 0o666), umask: 0o022 };
export const NEW_DIRECTORY = { ...ownedAs(constants.S_IFDIR | 0o777), umask: 0o022 };

/** Directories stay cached for the rest of the command, so that two paths to one share its header. */
function pinned<Found extends Node | undefined>(volume: Volume, node: Found): Found {
  if (node?.isDirectory) volume.nodes.hold(node);
  return node;
}

function rootOf({ nodes, root }: Volume): Node {
  nodes.refresh(root);
  return root;
}

/** A path inside a volume, from its root. Symbolic links in it are not followed. */
export class VolumePath {
  constructor(readonly names: readonly Buffer[]) {}

  static parse(text: string): VolumePath {
    const names: Buffer[] = [];
    for (const name of text.split('/')) {
      if (name === '..') {
        if (!names.pop())
          throw new AgentError(
            'bad-path',
            `${text} leads out of the volume`,
            'Give a path from its root, like /notes/plan.txt',
          );
      } else if (name !== '' && name !== '.') names.push(Buffer.from(name));
    }
    if (names.some((name) => name.length > MAX_NAME_BYTES)) {
      throw new AgentError(
        'bad-path',
        `A name in ${text} is longer than ${MAX_NAME_BYTES} bytes`,
        'Choose a shorter one.',
      );
    }
    return new VolumePath(names);
  }

  get parent(): VolumePath {
    return new VolumePath(this.names.slice(0, -1));
  }

  get name(): Buffer | undefined {
    return this.names.at(-1);
  }

  child(name: Buffer): VolumePath {
    return new VolumePath([...this.names, name]);
  }

  /** Whether this is the other path, or lies below it. */
  isWithin({ names }: VolumePath): boolean {
    return names.every((name, index) => this.names[index]?.equals(name));
  }

  toString(): string {
    return `/${this.names.join('/')}`;
  }

  tryFind(volume: Volume): Node | undefined {
    let node: Node | undefined = rootOf(volume);
    for (const name of this.names)
      node = pinned(volume, node?.isDirectory ? volume.directories.lookup(node, name) : undefined);
    return node;
  }

  find(volume: Volume): Node {
    const node = this.tryFind(volume);
    if (node) return node;
    throw Object.assign(new Error(`There is no ${this.toString()} in the volume`), {
      code: 'ENOENT',
      hint: 'List its files with: keypad ls',
    });
  }

  place(volume: Volume): Place {
    if (!this.name)
      throw new AgentError(
        'bad-path',
        "That cannot be done to the volume's root",
        'Name a file or folder in it.',
      );
    return [this.parent.find(volume), this.name];
  }

  /** Like `mkdir -p`. */
  async makeDirectories(volume: Volume): Promise<Node> {
    let directory = rootOf(volume);
    for (const name of this.names) {
      const place: Place = [directory, name];
      const found = volume.directories.lookup(...place);
      directory = pinned(
        volume,
        found ?? (await volume.namespace.create(place, NEW_DIRECTORY, THIS_PROGRAM)),
      );
      if (!directory.isDirectory)
        throw new AgentError(
          'bad-path',
          `${name.toString()} in ${this.toString()} is not a folder`,
          'Choose another path.',
        );
    }
    return directory;
  }
}
