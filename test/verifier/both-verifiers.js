import { fileURLToPath } from 'node:url';
import { buildReport } from '@keypad/audit-model';
import { run } from '../support/processes.js';

/** Runs a program of this folder under the system's Python, and leaves no compiled files beside it. */
export const python = (program, args, options) =>
  run('/usr/bin/python3', ['-B', fileURLToPath(new URL(program, import.meta.url)), ...args], options);

/** A verdict as the second verifier prints it. */
export const withCodesOnly = (verdict) => ({ ...verdict, caveats: verdict.caveats.map(({ code }) => code) });

/** The exposed keys, the verdict and the limits of each case, by the rules as docs/proof.md states them. */
export async function judgeInPython(cases) {
  const input = cases.map((one) => `${JSON.stringify(one)}\n`).join('');
  const { status, stdout, stderr } = await python('rules.py', [], { input });
  if (status !== 0) throw new Error(stderr);
  return stdout
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
}

/** The same for one case, by the service's own function. */
export async function judgeInKeypad({ version, inputs, volumes }) {
  const {
    files,
    verdict,
    limits = [],
  } = await buildReport({
    ...inputs,
    rules: version,
    volumes: volumes.map(({ volumeId, keys, names, gapAt }) => ({
      volumeId,
      rebuiltAt: gapAt ?? -1,
      incidents: keys.filter(({ kind }) => kind === 'incident'),
      keyLog: keys.filter(({ kind }) => kind !== 'missing'),
      nameLog: names,
    })),
  });
  return [
    files
      .flatMap((file) =>
        [file, ...(file.otherKeys ?? [])].map(({ auditId, status }) => [file.volumeId, auditId, status]),
      )
      .sort(),
    verdict ? withCodesOnly(verdict) : { caveats: ['earlier-rules'] },
    limits.map(({ code }) => code),
  ];
}
