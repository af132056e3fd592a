import { once } from 'node:events';
import { existsSync, lstatSync, readdirSync, rmSync } from 'node:fs';
import { connect, createServer, type Socket } from 'node:net';
import path from 'node:path';
import { json } from 'node:stream/consumers';
import { digest } from '@keypad/crypto';
import type { KeyringStatus } from '@keypad/keyring';
import { hasCode } from '@keypad/volume';
import { makeFolders } from '@keypad/protocol/node';
import { AgentError, describeFailure, reviveFailure, type Failure } from './errors.js';
import type { Home } from './home.js';
import type { JourneyRequest } from './journeys/requests.js';
import type { Notice } from './notices/notice.js';

export interface MountStatus extends KeyringStatus {
  pid: number;
  /** Keypad 0.1 leaves it out. */
  deviceId?: string;
  volumeId: string;
  volume: string;
  /** For a volume that is served over WebDAV, its address. */
  mountPoint: string;
  /** Whether it takes turns with other devices to write. */
  isShared: boolean;
  /** Whether logind delays sleep until the keys are erased. */
  erasesBeforeSleep: boolean;
  /** Only mounts have these, and Keypad 0.1 leaves them out. */
  notices?: Notice[];
  logFile?: string;
  /** By the ID of each journey, the paths that were named for it, from the volume's root. */
  journeyPaths?: Record<string, string[]>;
}

/** A command is a bare word, as Keypad 0.1 sends and expects it. It answers with the mount's status afterwards. */
export type Command = 'status' | 'check-in' | 'lock' | 'screen-lock' | 'unmount' | 'force-unmount';

const ANSWER_LIMIT_MS: Record<Command, number> = {
  status: 3000,
  'check-in': 30_000,
  lock: 30_000,
  'screen-lock': 30_000,
  unmount: 30_000,
  'force-unmount': 30_000,
};

/** A request is a line of JSON. It may have to go through a million files. */
const REQUEST_LIMIT_MS = 30 * 60_000;

/** Only its maker and administrators may write to a pipe there, and it goes with its process. */
const WINDOWS_PIPES = '\\\\.\\pipe\\';

export const shortHash = (text: string): string => digest('control-socket', text).toString('hex', 0, 8);

/** Outside the device's state, whose path may be too long for a socket, and which people copy and back up. */
function socketFolders(): string[] {
  if (process.platform === 'win32') return [WINDOWS_PIPES];
  const uid = process.getuid?.() ?? 0;
  return [...(existsSync(`/run/user/${uid}`) ? [`/run/user/${uid}/keypad`] : []), `/tmp/keypad-${uid}`];
}

function isPrivate(folder: string): boolean {
  if (folder === WINDOWS_PIPES) return true;
  const stats = lstatSync(folder, { throwIfNoEntry: false });
  return (
    stats !== undefined &&
    stats.isDirectory() &&
    stats.uid === process.getuid?.() &&
    (stats.mode & 0o077) === 0
  );
}

export function socketsNamed(matches: (name: string) => boolean): string[] {
  return socketFolders()
    .filter(isPrivate)
    .flatMap((folder) =>
      readdirSync(folder)
        .filter(matches)
        .map((name) => path.join(folder, name)),
    );
}

export const findSockets = ({ home, mountPoint }: { home?: Home; mountPoint?: string }): string[] =>
  socketsNamed(
    (name) =>
      name.endsWith(mountPoint ? `-${shortHash(mountPoint)}.sock` : '.sock') &&
      (!home || name.startsWith(`${shortHash(home.folder)}-`)),
  );

/** Gives a free path for a socket that only this user can reach. */
export function prepareSocket(name: string): string {
  const [folder = ''] = socketFolders();
  if (folder !== WINDOWS_PIPES) makeFolders(folder, 0o700);
  if (!isPrivate(folder))
    throw new AgentError(
      'bad-state',
      `${folder} is not a private folder of this user`,
      'Remove it, and try again.',
    );
  const file = path.join(folder, name);
  if (folder !== WINDOWS_PIPES) rmSync(file, { force: true });
  return file;
}

export interface ControlServer {
  /** Stops listening, and resolves when every command has been answered. */
  close(): Promise<void>;
}

async function readMessage(socket: Socket): Promise<Command | JourneyRequest> {
  let text = '';
  for await (const chunk of socket.setEncoding('utf8').iterator({ destroyOnReturn: false })) {
    text += chunk as string;
    if (!text.startsWith('{')) return text as Command;
    if (text.endsWith('\n')) break;
  }
  return JSON.parse(text) as JourneyRequest;
}

/** `serve` is given a signal for the case that whoever asked has hung up. */
export async function listenForCommands(
  home: Home,
  mountPoint: string,
  run: (command: Command) => Promise<MountStatus>,
  serve?: (request: JourneyRequest, hangUp: AbortSignal) => Promise<unknown>,
): Promise<ControlServer> {
  const file = prepareSocket(`${shortHash(home.folder)}-${shortHash(mountPoint)}.sock`);
  const answer = async (socket: Socket) => {
    const message = await readMessage(socket);
    const hangUp = new AbortController();
    socket.resume().once('close', () => hangUp.abort());
    const carryOut = async () =>
      typeof message === 'string'
        ? { status: await run(message) }
        : { result: await serve?.(message, hangUp.signal) };
    const outcome = await carryOut().catch((error: unknown) => ({ failure: describeFailure(error) }));
    socket.end(JSON.stringify(outcome));
  };
  const server = createServer((socket) => {
    socket.on('error', () => undefined);
    answer(socket).catch(() => socket.destroy());
  });
  await once(server.listen(file), 'listening');
  return {
    close: async () => {
      await once(server.close(), 'close');
    },
  };
}

interface Answer {
  status?: MountStatus;
  result?: unknown;
  failure?: Failure;
}

/** Resolves with an empty answer if the agent behind the socket has gone. */
async function exchange(socketFile: string, message: string, limitMs: number): Promise<Answer> {
  const socket = connect(socketFile).setTimeout(limitMs, () => {
    socket.destroy(
      new AgentError(
        'agent-silent',
        'The agent of a mount does not answer, and may still hold keys',
        'Check whether its process is stopped.',
      ),
    );
  });
  socket.write(message);
  let answer: Answer = {};
  try {
    answer = (await json(socket)) as Answer;
  } catch (error) {
    if (!hasCode(error, 'ECONNREFUSED', 'ENOENT')) throw error;
    rmSync(socketFile, { force: true });
  }
  if (answer.failure) throw reviveFailure(answer.failure);
  return answer;
}

/** Resolves with undefined if the agent behind the socket has gone. */
export const sendCommand = async (socketFile: string, command: Command): Promise<MountStatus | undefined> =>
  (await exchange(socketFile, command, ANSWER_LIMIT_MS[command])).status;

/** Resolves with undefined if the agent behind the socket has gone, or takes no requests. */
export const sendRequest = async (socketFile: string, request: JourneyRequest): Promise<unknown> =>
  (await exchange(socketFile, `${JSON.stringify(request)}\n`, REQUEST_LIMIT_MS)).result;

/** Asks all of a device's mounts at once, so one that hangs does not keep the others from locking. */
export async function commandMounts(
  home: Home,
  command: 'status' | 'check-in' | 'lock' | 'screen-lock',
): Promise<{ mounts: MountStatus[]; failures: unknown[] }> {
  const outcomes = await Promise.allSettled(
    findSockets({ home }).map((socket) => sendCommand(socket, command)),
  );
  return {
    mounts: outcomes.flatMap((outcome) => (outcome.status === 'fulfilled' ? (outcome.value ?? []) : [])),
    failures: outcomes.flatMap((outcome) =>
      outcome.status === 'rejected' ? [outcome.reason as unknown] : [],
    ),
  };
}
