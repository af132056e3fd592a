// NetworkManager takes the link down on the same signal on which a mount begins to erase its keys. It first waits for
// the scripts in pre-down.d, so one of those can keep the link until the service has the confirmation.
import { chmodSync, existsSync, readFileSync, rmSync, statSync } from 'node:fs';
import path from 'node:path';
import { makeFolders } from '@keypad/protocol/node';
import { hasCode, replaceFile } from '@keypad/volume';
import { AgentError } from '../errors.js';
import { INHIBITOR, MANAGER } from './logind.js';
import { MessageBus } from './message-bus.js';

const HOOK = 'NetworkManager/dispatcher.d/pre-down.d/10-keypad';
export const SLEEP_HOOK_FILE = `/etc/${HOOK}`;
/** Where a package puts it. A file of the same name in /etc takes its place. */
const PACKAGED_FILE = `/usr/lib/${HOOK}`;

/**
 * It runs as root, so it runs nothing of Keypad's, which a user may be able to change, and opens nothing of any user's.
 * All that it needs to know is in logind: each mount gives up its delay lock when it has finished.
 */
export const SLEEP_HOOK = `#!/bin/sh
# Written by: keypad sleep-hook install
# Before sleep or shutdown, keeps the network up until every Keypad mount has confirmed that its keys are erased.
PATH=/usr/bin:/bin

logind() {
  verb=$1
  shift
  busctl --system "$verb" ${MANAGER.service} ${MANAGER.path} ${MANAGER.interface} "$@" 2>/dev/null
}

case $2 in
pre-down | vpn-pre-down)
  # logind waits for 5 s, and NetworkManager needs some of them.
  timeout 4 /bin/sh "$0" "$1" wait
  ;;
wait)
  while logind get-property PreparingForSleep PreparingForShutdown | grep -q true &&
    logind call ListInhibitors | grep -qF '"${INHIBITOR.who}" "${INHIBITOR.why}" "${INHIBITOR.mode}"'; do
    sleep 0.05
  done
  ;;
esac
exit 0
`;

function asRoot(action: 'install' | 'uninstall', change: () => void): void {
  try {
    change();
  } catch (error) {
    if (!hasCode(error, 'EACCES', 'EPERM', 'EROFS')) throw error;
    throw new AgentError(
      'unsupported',
      `Only root can change ${SLEEP_HOOK_FILE}`,
      `Run: sudo keypad sleep-hook ${action}`,
    );
  }
}

export function installSleepHook(): void {
  asRoot('install', () => {
    makeFolders(path.dirname(SLEEP_HOOK_FILE), 0o755);
    replaceFile(SLEEP_HOOK_FILE, Buffer.from(SLEEP_HOOK));
    chmodSync(SLEEP_HOOK_FILE, 0o755);
  });
}

/** Returns whether there was one. */
export function uninstallSleepHook(): boolean {
  const wasThere = existsSync(SLEEP_HOOK_FILE);
  if (wasThere) asRoot('uninstall', () => rmSync(SLEEP_HOOK_FILE));
  return wasThere;
}

function usesNetworkManager(): boolean {
  try {
    using bus = new MessageBus('system');
    return bus.isRunning('org.freedesktop.NetworkManager');
  } catch {
    return false;
  }
}

export function sleepHookState(): 'not-needed' | 'missing' | 'unusable' | 'installed' {
  if (!usesNetworkManager()) return 'not-needed';
  const file = [SLEEP_HOOK_FILE, PACKAGED_FILE].find((candidate) => existsSync(candidate));
  if (file === undefined) return 'missing';
  const { uid, mode } = statSync(file);
  // NetworkManager passes over a script that is not root's, that others can write to, or that is set-user-ID.
  const isRun = uid === 0 && (mode & 0o4122) === 0o100;
  const isReadable = (mode & 0o004) !== 0;
  return isRun && (!isReadable || readFileSync(file, 'utf8') === SLEEP_HOOK) ? 'installed' : 'unusable';
}
