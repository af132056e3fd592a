import { MessageBus } from '../system/message-bus.js';
import type { Notice, NoticeKind } from './notice.js';

const NAME = 'org.freedesktop.Notifications';
const NOTIFICATIONS = { service: NAME, path: '/org/freedesktop/Notifications', interface: NAME };
const ANSWER_LIMIT_MS = 3000;
const [NORMAL, CRITICAL] = [1, 2];
const USUAL_TIMEOUT = -1;

/** These stay on the screen until they are dismissed. */
const IS_CRITICAL = new Set<NoticeKind>(['revoked', 'suspended', 'write-lost']);

/**
 * Shows a notice on the desktop, and resolves with false if there is none to show it. It never blocks: the desktop
 * may itself be waiting for a file in this mount.
 */
export async function showOnDesktop({ kind, message, hint, path }: Notice): Promise<boolean> {
  let timer: NodeJS.Timeout | undefined;
  try {
    using bus = new MessageBus('session');
    const [replaces, icon, actionCount] = [0, 'dialog-information', 0];
    const hints = [1, 'urgency', 'y', IS_CRITICAL.has(kind) ? CRITICAL : NORMAL];
    // A notification can show on a locked screen, and stays in the desktop's history. So it names no file.
    const body = path === undefined ? hint : `${hint} To see which file it was, run keypad status.`;
    const values = ['Keypad', replaces, icon, message, body, actionCount, ...hints, USUAL_TIMEOUT];
    return await Promise.race([
      bus.request(NOTIFICATIONS, 'Notify', 'susssasa{sv}i', values),
      // A slow desktop has the request in its queue, and would show a second one as well.
      new Promise<boolean>((resolve) => (timer = setTimeout(resolve, ANSWER_LIMIT_MS, true))),
    ]);
  } catch {
    return false;
  } finally {
    clearTimeout(timer);
  }
}
