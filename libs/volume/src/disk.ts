/** What a volume can use of the system, beyond Node's own calls. Each throws as those do. */
export interface Disk {
  /** Flushes the whole disk, which is much cheaper than thousands of files one by one. */
  flush?: () => Promise<void>;
  /** Reserves space without changing a file's length. */
  reserve?: (descriptor: number, offset: number, length: number) => Promise<void>;
  /** Gives space back without changing a file's length. */
  discard?: (descriptor: number, offset: number, length: number) => Promise<void>;
  /** The first offset from this one on that may not be in a hole, or Infinity. It never fails. */
  nextData?: (descriptor: number, offset: number) => number;
  /** Swaps two files in one step. */
  exchange?: (first: string, second: string) => void;
  /** Whether a file can be removed while it is open, and leaves nothing behind. */
  removesOpenFiles?: boolean;
  /** It can be pulled out at any moment, so writes are made durable soon. */
  isRemovable?: boolean;
  /** For a network disk: makes its client forget what it remembers of an open file. */
  refreshFile?: (descriptor: number) => void;
  /** For a network disk: the same for the names in a folder. It never fails. */
  refreshFolder?: (folder: string, purpose: 'list' | 'find') => void;
  /** For a network disk: sends what was written to the server, as closing the file would. */
  push?: (descriptor: number) => void;
}
