import { CaveatCode, STATUSES } from '@keypad/audit-model';
import { expect, test } from 'vitest';
import { needs } from '../support/fixtures.js';
import { judgeInKeypad, judgeInPython } from './both-verifiers.js';
import { randomLogs } from './random-logs.js';

/** After a change to the rules, run this once with many more. */
const SEEDS = Number(process.env.KEYPAD_TEST_SEEDS ?? 600);

test('the rules of docs/proof.md give the same keys and verdict as Keypad, on random logs', async (context) => {
  needs(context, 'python3 -m json');
  const cases = Array.from({ length: SEEDS }, (_, seed) => randomLogs(seed, Math.min(1 + (seed % 5), 3)));
  const byThePage = await judgeInPython(cases);
  const reached = new Set();
  for (const [seed, logs] of cases.entries()) {
    const [files, verdict, limits] = await judgeInKeypad(logs);
    expect(byThePage[seed], `seed ${seed}`).toEqual([files, verdict, limits]);
    for (const [, , status] of files) reached.add(`${status} in version ${logs.version}`);
    for (const code of verdict.caveats) reached.add(code);
    for (const code of limits) reached.add(`the limit ${code}`);
    if (verdict.kind) reached.add(verdict.kind);
  }
  expect(reached).toEqual(
    new Set([
      ...STATUSES.flatMap((status) => [1, 2, 3].map((version) => `${status} in version ${version}`)),
      ...CaveatCode.options,
      ...['clear', 'exposed', 'inconclusive', 'the limit writing-offline'],
    ]),
  );
});
