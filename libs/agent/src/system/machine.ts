import { readdirSync, readFileSync, realpathSync } from 'node:fs';
import { uptime } from 'node:os';
import path from 'node:path';
import { digest } from '@keypad/crypto';
import type { BootClaim } from '@keypad/protocol';

function attempt<Result>(read: () => Result): Result | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}

function readText(file: string): string | undefined {
  const text = attempt(() => readFileSync(file, 'utf8').trim());
  return text === '' ? undefined : text;
}

/** Readable by root only on most systems. */
export const serialNumber = (): string | undefined =>
  readText('/sys/class/dmi/id/product_serial')?.slice(0, 200);

export const processName = (pid: number): string | undefined =>
  pid > 0 ? readText(`/proc/${pid}/comm`)?.slice(0, 64) : undefined;

export function machineTag(): string | null {
  const machineId = readText('/etc/machine-id');
  // machine-id(5) asks that the ID itself never leave the machine.
  return machineId ? digest('machine', machineId).toString('hex', 0, 16) : null;
}

export function describeBoot(): BootClaim {
  return {
    machine: machineTag(),
    boot: readText('/proc/sys/kernel/random/boot_id') ?? null,
    uptimeMs: Math.ceil(uptime() * 1000),
    zeroesFreedPages: zeroesFreedPages(),
    swap: swapProtection(),
  };
}

/** Null when the kernel was not told either way, and its built-in default cannot be read. */
function zeroesFreedPages(): boolean | null {
  const told = [...(readText('/proc/cmdline') ?? '').matchAll(/(?:^| )init_on_free=(\S+)/g)].at(-1)?.[1];
  if (told !== undefined) return ['1', 'y', 'on'].includes(told.toLowerCase());
  const config = readText(`/boot/config-${readText('/proc/sys/kernel/osrelease') ?? ''}`);
  return config ? config.includes('CONFIG_INIT_ON_FREE_DEFAULT_ON=y') : null;
}

function swapProtection(): BootClaim['swap'] {
  const areas = readText('/proc/swaps')?.split('\n').slice(1);
  if (!areas) return 'unknown';
  const verdicts = areas.map((line) => {
    const [file = '', type] = line.split(/\s+/);
    return type === 'partition' ? attempt(() => isEncrypted(path.basename(realpathSync(file)))) : undefined;
  });
  if (verdicts.includes(false)) return 'unencrypted';
  if (verdicts.includes(undefined)) return 'unknown';
  return verdicts.length > 0 ? 'encrypted' : 'none';
}

function isEncrypted(device: string): boolean {
  if (readText(`/sys/class/block/${device}/dm/uuid`)?.startsWith('CRYPT-')) return true;
  const below = attempt(() => readdirSync(`/sys/class/block/${device}/slaves`)) ?? [];
  return below.length > 0 && below.every(isEncrypted);
}
