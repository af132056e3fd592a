import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync } from 'node:fs';
import { text } from 'node:stream/consumers';
import { shell } from '../../support/processes.js';
import { inArena } from '../contenders.js';
import { timed } from '../figures.js';

export const title = 'keypad backup of a mounted volume with 10,000 files of 4 kB and one of 256 MB';

const FILL = `
import os
for folder in range(100):
    os.mkdir(str(folder))
    for name in range(100):
        with open(f'{folder}/{name}', 'wb') as file: file.write(os.urandom(4000))
with open('large', 'wb') as file: file.write(bytes(256_000_000))`;

/** Overwrites the large file at random until its input ends, and prints its longest wait in milliseconds. */
const WRITE = `
import os, random, select, time
large, longest = os.open('large', os.O_WRONLY), 0
while not select.select([0], [], [], 0.005)[0]:
    start = time.monotonic()
    os.pwrite(large, bytes(4096), random.randrange(60_000) * 4096)
    longest = max(longest, time.monotonic() - start)
print(longest * 1000)`;

export function run(service) {
  return inArena(service, async (arena) => {
    const machine = await arena.keypad();
    const plain = `${arena.folder}/files`;
    mkdirSync(plain);
    await once(spawn('python3', ['-c', FILL], { cwd: plain, stdio: 'inherit' }), 'exit');
    await machine.keypad('put', machine.volume, plain, '/');
    await machine.mount();
    await shell('sync -f .', arena.folder);
    const backUp = () => timed(() => machine.json('backup', machine.volume, `${arena.folder}/copy`));
    const [first, unchanged] = [await backUp(), await backUp()];
    const writer = spawn('python3', ['-c', WRITE], { cwd: machine.path('files') });
    const busy = await backUp();
    writer.stdin.end();
    const longestWait = Number(await text(writer.stdout));
    await machine.unmount();
    return [
      { name: 'the first backup', value: first.ms, unit: 'ms' },
      { name: 'with nothing changed', value: unchanged.ms, unit: 'ms' },
      { name: 'its hold', value: unchanged.result.heldMs, unit: 'ms' },
      { name: 'while the large file is overwritten', value: busy.ms, unit: 'ms' },
      { name: 'its hold', value: busy.result.heldMs, unit: 'ms' },
      { name: "the writer's longest wait", value: longestWait, unit: 'ms' },
    ];
  });
}
