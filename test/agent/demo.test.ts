import { expect, test } from 'vitest';
import { needs } from '../support/fixtures.js';
import { ROOT, run, succeeded } from '../support/processes.js';

test.for([
  ['with a mount', []],
  ['without one', ['--no-mount']],
])('the demo plays the story %s', async ([, flags], context) => {
  if (flags.length === 0) needs(context, 'fuse');
  const output = succeeded(await run(process.execPath, [`${ROOT}test/demo/demo.js`, ...flags]));
  expect(output).toMatch(
    /Verdict: exposed\. 3 of \d+ files were exposed[^]*Verified[^]*Verdict: clear\. None of \d+ files/,
  );
  expect(output.match(/^ *accessed /gm)).toHaveLength(3);
  expect(output.includes('keypad mount')).toBe(flags.length === 0);
});
