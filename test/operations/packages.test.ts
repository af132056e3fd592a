// These install from the npm registry.
import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { AGENT_PACKAGE_PATH } from '@keypad/protocol';
import { expect, test } from 'vitest';
import { needs, ownService, scratch, tidied } from '../support/fixtures.js';
import { Machine } from '../support/machine.js';
import { moment, ROOT, shell } from '../support/processes.js';

/** As in a user's own shell, where no outer npm has left its settings. */
const asUser = (script, cwd) =>
  shell(
    `unset \${!npm_package_@} \${!npm_lifecycle_@} npm_config_local_prefix npm_config_allow_scripts npm_command NODE_ENV; ${script}`,
    cwd,
  );

/** A repository of the work tree as it is now. */
async function newCheckout() {
  const folder = scratch();
  await shell(
    `git ls-files -zco --exclude-standard | tar -c --null --ignore-failed-read -T - | tar -x -C '${folder}'
     cd '${folder}' && git init -q && git add . && git -c user.name=test -c user.email=test@example.com commit -qm all`,
    ROOT,
  );
  return folder;
}

async function playTheft(service, keypad) {
  const laptop = tidied(new Machine(scratch(), service.tenantFor(service.file('admin-token'))));
  laptop.command = [keypad];
  await laptop.keypad('admin', 'policy', 'set', '--prefetch', 'off');
  await laptop.enroll();
  await laptop.init();
  await laptop.mount();
  for (const name of ['読む', 'unread']) writeFileSync(laptop.path(name), name);
  await laptop.keypad('lock');
  const lostAt = await moment();
  expect(readFileSync(laptop.path('読む'), 'utf8')).toBe('読む');
  await laptop.keypad('admin', 'revoke', laptop.deviceId, '--yes');
  for (const format of ['json', 'pdf', 'bundle'])
    await laptop.keypad(
      'admin',
      'report',
      laptop.deviceId,
      '--lost-at',
      lostAt,
      '--format',
      format,
      '--out',
      format,
    );
  expect(JSON.parse(readFileSync(`${laptop.folder}/json`, 'utf8')).files).toMatchObject([{ path: '/読む' }]);
  await laptop.keypad('verify', 'bundle');
  await laptop.unmount();
  expect((await fetch(`${service.url}/devices`)).status).toBe(200);
}

/** Compiling takes minutes. The install from git does all of it, so the other begins with what is compiled here. */
const COMPILED = '{apps,libs}/*/dist apps/dashboard/out apps/dashboard/.next/keypad-built';

const INSTALLS = {
  'npm pack': (checkout, prefix) =>
    `cd '${ROOT}' && cp -r --parents ${COMPILED} '${checkout}'
     cd '${checkout}' && npm pack && npm install --global --prefix '${prefix}' ./keypad-*.tgz`,
  'a git URL': (checkout) =>
    `echo {} > package.json && npm install 'git+file://${checkout}' && ln -s node_modules/.bin bin`,
};

test.for(Object.keys(INSTALLS))(
  'installed from %s, it does the main job',
  { timeout: 1_200_000 },
  async (source, context) => {
    needs(context, 'fuse', 'git');
    const [checkout, prefix] = [await newCheckout(), scratch()];
    await asUser(`${INSTALLS[source](checkout, prefix)}; cd /; rm -r '${checkout}'`, prefix);
    const service = await ownService({ KEYPAD_CUSTODIANS: '2/3' }, scratch(), [
      `${prefix}/bin/keypad-server`,
    ]);
    await playTheft(service, `${prefix}/bin/keypad`);
    expect((await fetch(service.url + AGENT_PACKAGE_PATH)).status).toBe(200);
  },
);

test(
  "the Dockerfile's last stage runs, and hands out an agent that has none of its dependencies",
  { timeout: 600_000 },
  async (context) => {
    needs(context, 'fuse');
    const [image, laptop] = [scratch(), scratch()];
    const [install] = /npm ci [^\\]+/.exec(readFileSync(`${ROOT}Dockerfile`, 'utf8'));
    await shell(
      `node scripts/release.js && cp -r package.json package-lock.json .npmrc release '${image}'`,
      ROOT,
    );
    await asUser(install, image);
    expect(existsSync(`${image}/node_modules/next`)).toBe(false);
    const service = await ownService({}, scratch(), [`${image}/release/apps/api/bin/keypad-server.js`]);

    await asUser(`npm install --global --prefix '${laptop}' ${service.url}${AGENT_PACKAGE_PATH}`, laptop);
    const installed = readdirSync(`${laptop}/lib/node_modules/keypad-agent/node_modules`);
    expect(installed).toContain('koffi');
    expect(installed.filter((name) => /nest|postgres|^pg|bullmq|fastify|redis|next|pdf/.test(name))).toEqual(
      [],
    );
    await playTheft(service, `${laptop}/bin/keypad`);
  },
);
