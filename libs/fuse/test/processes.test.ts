import { constants } from 'node:os';
import { expect, test } from 'vitest';
import { judgeSignals } from '../src/processes.js';

const statusWith = (fields) =>
  Object.entries(fields)
    .map(
      ([field, name]) =>
        `${field}:\t${(1n << BigInt((constants.signals[name] ?? name) - 1)).toString(16).padStart(16, '0')}\n`,
    )
    .join('');

test.each([
  [{}, 'harmless'],
  [{ SigPnd: 'SIGKILL' }, 'fatal'],
  [{ ShdPnd: 'SIGQUIT' }, 'fatal'],
  [{ ShdPnd: 'SIGALRM' }, 'fatal'],
  [{ ShdPnd: 64 }, 'fatal'],
  [{ ShdPnd: 'SIGHUP', SigCgt: 'SIGHUP' }, 'quit'],
  [{ ShdPnd: 'SIGTERM', SigBlk: 'SIGTERM' }, 'harmless'],
  [{ ShdPnd: 'SIGINT', SigIgn: 'SIGINT' }, 'harmless'],
  [{ SigPnd: 'SIGURG', SigCgt: 'SIGURG' }, 'harmless'],
  [{ ShdPnd: 'SIGTSTP' }, 'harmless'],
])('%o is %s', (fields, verdict) => {
  expect(judgeSignals(statusWith(fields))).toBe(verdict);
});
