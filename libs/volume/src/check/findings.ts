import { basename } from 'node:path';
import { randomId } from '@keypad/crypto';

export type Outcome =
  /** It was put right, and nothing was lost. */
  | 'repaired'
  /** It could be put right, and the check was told to change nothing. */
  | 'repairable'
  /** Only a backup can help. */
  | 'damaged'
  /** It does no harm, and was left where it is. */
  | 'harmless';

export interface Finding {
  /** In the volume; null if the name is lost with the header. */
  path: string | null;
  /** Relative to the volume's folder. */
  backingFile: string;
  problem: string;
  outcome: Outcome;
}

export const setAsidePath = (volumeFolder: string, file: string): string =>
  `${volumeFolder}/damaged/${basename(file)}-${randomId(4)}`;

export class Findings {
  readonly list: Finding[] = [];

  constructor(
    private readonly folder: string,
    private readonly mayRepair: boolean,
  ) {}

  add(path: string | null, file: string, problem: string, outcome: Outcome): void {
    this.list.push({ path, backingFile: file.slice(this.folder.length + 1), problem, outcome });
  }

  /** Resolves with whether it was repaired. */
  async repair(
    path: string | null,
    file: string,
    problem: string,
    repair: () => void | Promise<void>,
  ): Promise<boolean> {
    try {
      if (this.mayRepair) await repair();
      this.add(path, file, problem, this.mayRepair ? 'repaired' : 'repairable');
      return this.mayRepair;
    } catch (error) {
      this.add(path, file, `${problem}, and the repair failed: ${(error as Error).message}`, 'damaged');
      return false;
    }
  }
}
