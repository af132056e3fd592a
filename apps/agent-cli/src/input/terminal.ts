import { openSync } from 'node:fs';
import { createInterface } from 'node:readline/promises';
import { ReadStream } from 'node:tty';
import { Secret, wipe } from '@keypad/agent';
import { UsageError } from '../failure.js';

const MAX_TYPED_BYTES = 1024;
const [INTERRUPT, END_OF_FILE, BACKSPACE, NEWLINE, RETURN, KILL_LINE, DELETE] = [3, 4, 8, 10, 13, 21, 127];

/** Standard input may be carrying a file, so the terminal is opened by name. */
function openTerminal(): ReadStream | undefined {
  if (process.stdin.isTTY) return process.stdin;
  try {
    return process.stderr.isTTY ? new ReadStream(openSync('/dev/tty', 'r')) : undefined;
  } catch {
    return undefined;
  }
}

/** Reads a line without showing it, or gives undefined where there is no terminal. */
export async function askHidden(question: string): Promise<Secret | undefined> {
  const terminal = openTerminal();
  if (!terminal) return undefined;
  using line = new Secret(MAX_TYPED_BYTES);
  let length = 0;
  let last: number | undefined;
  terminal.setRawMode(true);
  process.stderr.write(question);
  for await (const chunk of terminal.iterator({ destroyOnReturn: false }) as AsyncIterable<Buffer>) {
    last = chunk.find((byte) => {
      if ([INTERRUPT, END_OF_FILE, NEWLINE, RETURN].includes(byte)) return true;
      if (byte === KILL_LINE) length = 0;
      else if (byte === BACKSPACE || byte === DELETE)
        while (length > 0 && line.bytes.readUInt8(--length) >> 6 === 2);
      else if (length < MAX_TYPED_BYTES) line.bytes[length++] = byte;
      return false;
    });
    wipe(chunk);
    if (last !== undefined) break;
  }
  terminal.setRawMode(false);
  terminal.pause();
  process.stderr.write('\n');
  if (last === INTERRUPT) process.exit(130);
  return line.slice(0, length);
}

async function ask(question: string): Promise<boolean> {
  const reader = createInterface({ input: process.stdin, output: process.stderr });
  const closed = new Promise<string>((resolve) => reader.once('close', () => resolve('')));
  const answer = await Promise.race([reader.question(`${question} [y/N] `).catch(() => ''), closed]);
  reader.close();
  if (!process.stdin.isTTY) process.stderr.write('\n');
  return /^y(es)?$/i.test(answer.trim());
}

/** Returns only if the user agrees. */
export async function confirm(question: string): Promise<void> {
  if (!(await ask(question)))
    throw new UsageError('That was not confirmed, so nothing changed', 'Answer y, or add --yes.');
}

/** A further step that the user may decline. Only a person is asked: a script that pipes in `y` meant the first question. */
export const offer = async (question: string): Promise<boolean> => process.stdin.isTTY && ask(question);
