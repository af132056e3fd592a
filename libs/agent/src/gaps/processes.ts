// A socket can be deleted or out of this user's reach, and the commands of Keypad 0.1 make none. So the system's own list
// of processes says who must answer. Every read here is asynchronous, as a path may lead into a mount that this process serves.
import { execFile } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { readdir, readFile, readlink, realpath } from 'node:fs/promises';
import path from 'node:path';
import { promisify } from 'node:util';
import { CONFIG_FILE, hasCode } from '@keypad/volume';
import { ENROLLMENT_FILE } from '../device.js';
import { labelsIn, type GapScope } from './scope.js';

const HAS_PROC = process.platform === 'linux' || process.platform === 'android';
const LIST_LIMIT_MS = 10_000;
const IDLE_NAME = 'keypad';
const HOLDER_PREFIX = `${IDLE_NAME}:`;
const NODE_NAME = /^(node|MainThread)/;
const SCRIPT = /(^|[\\/])(keypad|keypad\.js|daemon-main\.js|agent-cli[\\/](dist|bundle)[\\/]main\.js)$/;
/** These open no volume. A companion is found by the lock on its store. */
const KEYLESS_COMMANDS = ['admin', 'companion', 'enroll', 'lock', 'status', 'unmount', 'verify'];

/** A process that may hold keys in a scope. */
export interface Suspect {
  pid: number;
  /** Why it is no use to ask it. */
  cannotAnswer?: 'is stopped' | 'runs an older version of Keypad';
}

let isNamed = false;

function rename(name: string): void {
  try {
    // Unlike /proc/self/comm, this one stays writable once the process has made its memory private.
    writeFileSync('/proc/thread-self/comm', name);
  } catch {
    // It then looks like an older version, which errs on the safe side.
  }
}

/** Tells this process apart from those of older versions. Call it at the start of each of Keypad's own programs. */
export function nameProcess(): void {
  isNamed = HAS_PROC;
  if (isNamed) rename(IDLE_NAME);
}

let marks = 0;

/** Shows in the process's name whose keys it holds, until the result is called. A name has room for 15 bytes. */
export function markProcess(label: string): () => void {
  if (!isNamed) return () => undefined;
  marks++;
  rename(HOLDER_PREFIX + label);
  let isMarked = true;
  return () => {
    if (isMarked && --marks === 0) rename(IDLE_NAME);
    isMarked = false;
  };
}

const optional = <Value>(reading: Promise<Value>) => reading.catch(() => undefined);
const textOf = (...parts: string[]) => optional(readFile(path.join(...parts), 'utf8'));

/** The arguments after the script, if this command line is one of Keypad's that can hold keys. */
function keypadArguments(words: string[]): string[] | undefined {
  const script = words.findIndex((word, index) => index > 0 && SCRIPT.test(word));
  const given = words.slice(script + 1).filter((word) => word !== '' && !word.startsWith('-'));
  return script < 0 || KEYLESS_COMMANDS.includes(given[0] ?? '') ? undefined : given;
}

/** A background mount has its whole order as one argument. */
function orderIn([first = '']: string[]): { home?: string; folder?: string } {
  try {
    return first.startsWith('{') ? (JSON.parse(first) as object) : {};
  } catch {
    return {};
  }
}

/** Only root can read the environment of a process that has made its memory private. */
async function homeOf(proc: string, cwd: string | undefined): Promise<string | undefined> {
  const variables = (await textOf(proc, 'environ'))?.split('\0');
  const valueOf = (name: string) =>
    variables?.find((entry) => entry.startsWith(`${name}=`) && entry !== `${name}=`)?.slice(name.length + 1);
  const [chosen, state, user] = ['KEYPAD_HOME', 'XDG_STATE_HOME', 'HOME'].map(valueOf);
  if (chosen !== undefined) return cwd && path.resolve(cwd, chosen);
  if (state !== undefined && path.isAbsolute(state)) return path.join(state, 'keypad');
  return user && path.join(user, '.local', 'state', 'keypad');
}

/** Whether an older version's process has one of the volumes open, or nothing shows that it acts for another device. */
async function mayBeInScope({ deviceId, volumeIds, homeFolder }: GapScope, proc: string, given: string[]) {
  const order = orderIn(given);
  const cwd = await optional(readlink(`${proc}/cwd`));
  const volume = order.folder ?? given[1] ?? '';
  const isKnown = cwd !== undefined || path.isAbsolute(volume);
  const config = isKnown ? await textOf(path.resolve(cwd ?? '/', volume), CONFIG_FILE) : undefined;
  if (volumeIds.some((volumeId) => config?.includes(volumeId))) return true;
  if (homeFolder === undefined) return config?.includes(deviceId) ?? true;
  const home = order.home ?? (await homeOf(proc, cwd));
  if (home === undefined) {
    const uid = /^Uid:\s+\d+\s+(\d+)/m.exec((await textOf(proc, 'status')) ?? '')?.[1];
    const own = process.getuid?.();
    return own === 0 || [0, own].includes(Number(uid ?? 0));
  }
  if ((await optional(realpath(home))) === homeFolder) return true;
  // A copy of the state is the same device.
  return (await textOf(home, ENROLLMENT_FILE))?.includes(deviceId) ?? false;
}

async function isOlderHolder(scope: GapScope, proc: string): Promise<boolean> {
  // On Linux every version forbids core dumps before it asks for a key. This also rules out a process that has yet to name itself.
  const limits = process.platform === 'linux' ? await textOf(proc, 'limits') : undefined;
  if (limits !== undefined && !/^Max core file size\s+0\s+0\s/m.test(limits)) return false;
  const words = (await textOf(proc, 'cmdline'))?.split('\0') ?? [];
  // The command may have been started through a link of another name.
  const [node = '', script = '', ...rest] = words;
  const target = path.isAbsolute(script) ? await optional(realpath(script)) : undefined;
  const given = keypadArguments(words) ?? keypadArguments([node, target ?? '', ...rest]);
  return given !== undefined && mayBeInScope(scope, proc, given);
}

async function examine(scope: GapScope, pid: number): Promise<Suspect | undefined> {
  const stat = await readFile(`/proc/${pid}/stat`, 'utf8').catch((error: unknown) => {
    if (hasCode(error, 'ENOENT', 'ESRCH', 'EACCES', 'EPERM')) return '';
    throw error;
  });
  const [, name = '', state = ''] = /^\d+ \((.*)\) (\S)/s.exec(stat) ?? [];
  if (state === 'Z') return undefined;
  if (name.startsWith(HOLDER_PREFIX) && labelsIn(scope)(name.slice(HOLDER_PREFIX.length)))
    return { pid, cannotAnswer: state === 'T' ? 'is stopped' : undefined };
  const isOlder = NODE_NAME.test(name) && (await isOlderHolder(scope, `/proc/${pid}`));
  return isOlder ? { pid, cannotAnswer: 'runs an older version of Keypad' } : undefined;
}

async function suspectsInProc(scope: GapScope): Promise<Suspect[]> {
  const pids = (await readdir('/proc')).map(Number).filter((pid) => pid > 0 && pid !== process.pid);
  if (scope.homeFolder === undefined && process.pid !== 1 && !(await textOf('/proc/1/stat')))
    throw new Error("Other users' processes are hidden, and one may have this portable drive open");
  const suspects: Suspect[] = [];
  for (const pid of pids) {
    const suspect = await examine(scope, pid);
    if (suspect) suspects.push(suspect);
  }
  return suspects;
}

/** Without /proc, a command line is all that there is to go by, so every command that can hold keys must answer. */
async function suspectsInListing(): Promise<Suspect[]> {
  const [program, parameters] =
    process.platform === 'win32'
      ? [
          'powershell.exe',
          [
            '-NoProfile',
            '-Command',
            "Get-CimInstance Win32_Process | ForEach-Object { [Console]::WriteLine('{0} {1}', $_.ProcessId, $_.CommandLine) }",
          ],
        ]
      : ['ps', ['-A', '-ww', '-o', 'pid=', '-o', 'args=']];
  const options = { timeout: LIST_LIMIT_MS, maxBuffer: Infinity, windowsHide: true };
  const { stdout } = await promisify(execFile)(program, parameters, options);
  return stdout.split('\n').flatMap((line) => {
    const [pid, ...words] = line.replaceAll('"', '').trim().split(/\s+/);
    const script = words.findIndex((word) => SCRIPT.test(word));
    const isNode = words.slice(0, script).some((word) => /(^|[\\/])node[^\\/]*$/.test(word));
    return isNode && Number(pid) !== process.pid && keypadArguments(words) ? [{ pid: Number(pid) }] : [];
  });
}

/** The other processes that may hold keys in a scope. It throws if they cannot be listed. */
export const findSuspects = (scope: GapScope): Promise<Suspect[]> =>
  HAS_PROC ? suspectsInProc(scope) : suspectsInListing();
