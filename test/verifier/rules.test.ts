import { CaveatCode, STATUSES } from '@keypad/audit-model';
import { expect, test } from 'vitest';
import { needs } from '../support/fixtures.js';
import { judgeInKeypad, judgeInPython } from './both-verifiers.js';
import { randomLogs } from './random-logs.js';

/** After a change to the rules, run this once with many more. */
const SEEDS = Number(process.env.KEYPAD_TEST_SEEDS ?? 600);

test('the rules of docs/proof.md give the same keys and verdict as Keypad, on random logs', async (context) => {
  needs(context, 'python3 -m json');
  const cases = Array.from({ length: SEEDS }, (_, seed) => randomLogs(seed, seed % 5 === 0 ? 1 : 2));
  const byThePage = await judgeInPython(cases);
  const reached = new Set();
  for (const [seed, logs] of cases.entries()) {
    const [files, verdict] = await judgeInKeypad(logs);
    expect(byThePage[seed], `seed ${seed}`).toEqual([files, verdict]);
    for (const [, , status] of files) reached.add(`${status} in version ${logs.version}`);
    for (const code of verdict.caveats) reached.add(code);
    if (verdict.kind) reached.add(verdict.kind);
  }
  expect(reached).toEqual(
    new Set([
      ...STATUSES.flatMap((status) => [`${status} in version 1`, `${status} in version 2`]),
      ...CaveatCode.options,
      ...['clear', 'exposed', 'inconclusive'],
    ]),
  );
});
