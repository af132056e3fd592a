import { setTimeout as sleep } from 'node:timers/promises';
import { shell, until } from '../../support/processes.js';
import { startRelay } from '../../support/relay.js';
import { inArena } from '../contenders.js';
import { peakMegabytes, timed } from '../figures.js';

export const title = 'saving with the service out of reach';

const FILES = 10_000;
const REPLACED = 500;

export function run(service) {
  return inArena(service, async (arena) => {
    const relay = await startRelay(service.url);
    const laptop = await arena.keypad({ server: relay.url });
    const files = FILES.toLocaleString('en-US');
    const seconds = async (name, work) => ({ name, value: (await timed(work)).ms / 1000, unit: 's' });
    const inMount = (script) => () => shell(script, laptop.mountPoint);
    relay.cut = true;
    await laptop.mount();
    const figures = [
      await seconds(`Make ${files} files`, inMount(`for n in {1..${FILES}}; do echo $n > $n; done`)),
    ];
    // Their keys are gone by then, so each file must take a new one.
    await sleep(2000);
    figures.push(
      await seconds(
        `Overwrite ${REPLACED} of them`,
        inMount(`for n in {1..${REPLACED}}; do echo $n > $n; done`),
      ),
      { name: 'Peak memory', value: peakMegabytes(laptop), unit: 'MB' },
    );
    await laptop.unmount();
    relay.cut = false;
    const handIn = async () => {
      await laptop.mount();
      await until('the service has it all', async () => {
        const [{ unsentSeals, unacknowledgedBatches }] = (await laptop.json('status')).mounts;
        return unsentSeals + unacknowledgedBatches === 0;
      });
    };
    figures.push(await seconds('Mount again, and hand in every key and name', handIn));
    await shell(`seq ${FILES} | xargs cat | cmp - <(seq ${FILES})`, laptop.mountPoint);
    await laptop.unmount();
    relay.close();
    return figures;
  });
}
