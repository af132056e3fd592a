import { readdirSync } from 'node:fs';
import { expect, test } from 'vitest';
import { needs, ownService, scratch, tidied } from '../support/fixtures.js';
import { gapEnds } from '../support/gaps.js';
import { Machine } from '../support/machine.js';
import { Phone } from '../support/phone.js';
import { freePort, shell, until } from '../support/processes.js';
import { audit } from '../support/reports.js';

test('after a restore that forgot their pairing, a running mount and its companion each end the gap for good', async (context) => {
  needs(context, 'fuse');
  const [folder, settings] = [scratch(), { KEYPAD_PORT: String(await freePort()) }];
  const start = () => ownService(settings, `${folder}/data`);
  let service = await start();
  const tenant = await service.newTenant();
  const laptop = tidied(new Machine(`${folder}/laptop`, tenant));
  const phone = tidied(new Phone(`${folder}/phone`, tenant));
  await Promise.all([laptop.setUpQuickly(), phone.enrollQuickly('phone')]);
  await laptop.put('secret', 'text');
  await service.stop();
  await shell('cp -a data/postgres backup', folder);

  service = await start();
  await phone.switchOn();
  await phone.pairWith(laptop);
  await laptop.keypad('pin', laptop.volume, 'secret');
  await laptop.mount();
  expect(await shell('cat secret', laptop.mountPoint)).toBe('text');
  const hoard = () => readdirSync(`${phone.home}/companion/leases`);
  expect(hoard()).not.toEqual([]);
  phone.child.kill('SIGSTOP');
  await service.stop();
  await shell('rm -r data/postgres && mv backup data/postgres', folder);
  service = await start();
  await laptop.keypad('admin', 'readmit', '--after-gap');

  await laptop.keypad('lock');
  const ends = () => gapEnds(laptop.volumeId, service);
  expect(await ends()).toMatchObject([{ deviceId: laptop.deviceId, companionId: phone.deviceId }]);
  // Whatever that companion gave it from now on would reach no log.
  expect(await laptop.json('status')).toMatchObject({ companion: null, mounts: [{ keysInMemory: 0 }] });
  expect(await shell('cat secret', laptop.mountPoint)).toBe('text');

  phone.child.kill('SIGCONT');
  await until('the companion has ended it', async () => (await ends()).length > 1);
  expect([hoard(), (await ends())[1].deviceId]).toEqual([[], phone.deviceId]);

  // Signing and auditing the restored logs must not open a later gap, which a sleeping laptop could not end.
  await audit(tenant);
  const signed = await service.sql('SELECT note FROM checkpoints WHERE log LIKE $1', [
    `%/${laptop.volumeId}`,
  ]);
  const gaps = signed.map(({ note }) => Date.parse(/\ngap (\S+)/.exec(note)?.[1] ?? '1970'));
  expect(Math.max(...gaps)).toBeLessThanOrEqual(Date.parse((await ends())[0].through));
});
