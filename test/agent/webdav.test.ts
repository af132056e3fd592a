import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import * as fs from 'node:fs';
import http from 'node:http';
import { buffer } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { keyLog, needs, newColleague, newLaptop } from '../support/fixtures.js';
import { moment, ROOT, run, shell, succeeded, until } from '../support/processes.js';
import { reportOn } from '../support/reports.js';

async function served(laptop) {
  const gateway = await laptop.serve();
  const begin = (method, path, headers = {}) =>
    http.request(gateway.url, {
      method,
      path,
      headers,
      auth: `${gateway.user}:${gateway.password}`,
      agent: false,
    });
  const send = async (method, path, { body, ...headers } = {}) => {
    const [response] = await once(begin(method, path, headers).end(body), 'response');
    const bytes = await buffer(response);
    return { status: response.statusCode, headers: response.headers, bytes, text: bytes.toString() };
  };
  return { ...gateway, begin, send, status: async (...given) => (await send(...given)).status };
}

test("litmus's basic, copymove, props and locks suites pass", async (context) => {
  needs(context, 'litmus');
  const laptop = await newLaptop();
  const { url, user, password } = await laptop.serve();
  const { stdout } = await run('litmus', ['-k', url, user, password], {
    cwd: laptop.folder,
    env: { TESTS: 'basic copymove props locks' },
  });
  expect(stdout.split('\n').filter((line) => /FAIL|WARNING|SKIPPED/.test(line))).toEqual([]);
  expect(stdout.match(/ 0 failed\. 100\.0%/g)).toHaveLength(4);
});

test('rclone copies a real tree in and out unchanged', async (context) => {
  needs(context, 'rclone');
  const laptop = await newLaptop({ prefetch: 'on' });
  await shell(
    `cp -r '${ROOT}libs/volume/src' tree; mkdir -p tree/empty; cd tree; touch none; head -c 3000000 /dev/urandom > large; echo 1 > 'é 100% <a>&b #?+.txt'; echo 2 > 名前`,
    laptop.folder,
  );
  const { url, user, password, child } = await laptop.serve();
  const env = {
    RCLONE_CONFIG: '/dev/null',
    RCLONE_WEBDAV_URL: url,
    RCLONE_WEBDAV_USER: user,
    RCLONE_WEBDAV_PASS: succeeded(await run('rclone', ['obscure', password])).trim(),
  };
  for (const ends of [
    ['tree', ':webdav:in/tree'],
    [':webdav:in/tree', 'out'],
  ])
    succeeded(
      await run(
        'rclone',
        ['copy', '--create-empty-src-dirs', '--retries=1', '--low-level-retries=1', ...ends],
        { cwd: laptop.folder, env },
      ),
    );
  child.kill('SIGINT');
  expect(await once(child, 'exit')).toEqual([0, null]);
  await laptop.keypad('get', laptop.volume, 'in/tree', 'direct');
  expect(await shell('diff -r tree out; diff -r tree direct', laptop.folder)).toBe('');
});

test('only the holder of the password gets in, and no bad request loses anything', async () => {
  const laptop = await newLaptop();
  const { url, send, status, begin } = await served(laptop);
  const contents = randomBytes(1_200_000);
  const { headers } = await send('PUT', '/%FF%20file', { body: contents });
  expect([await status('MKCOL', '/folder'), await status('PUT', '/folder/inner', { body: 'inner' })]).toEqual(
    [201, 201],
  );
  const basic = (text) => `Basic ${Buffer.from(text).toString('base64')}`;
  const refusals = [
    [401, 'GET', '/%FF%20file', { authorization: basic('keypad:') }],
    [401, 'GET', '/%FF%20file', { authorization: 'Digest username="keypad", response=""' }],
    [403, 'GET', '/%FF%20file', { host: `rebound.example:${new URL(url).port}` }],
    [403, 'DELETE', '/%FF%20file', { origin: 'https://page.example' }],
    [400, 'GET', '/folder/../%FF%20file'],
    [400, 'PUT', '/a%2Fb'],
    [400, 'PUT', `/${'n'.repeat(256)}`],
    [400, 'PUT', '/%FF%20file', { 'content-range': 'bytes 0-0/9', body: 'x' }],
    [412, 'PUT', '/%FF%20file', { 'if-match': '"older"', body: 'x' }],
    [412, 'PUT', '/%FF%20file', { 'if-none-match': '*', body: 'x' }],
    [400, 'PUT', '/%FF%20file', { if: '(<unclosed' }],
    [304, 'GET', '/%FF%20file', { 'if-none-match': headers.etag }],
    [416, 'GET', '/%FF%20file', { range: 'bytes=1200000-' }],
    [403, 'DELETE', '/'],
    [403, 'MOVE', '/folder/inner', { destination: '/folder' }],
    [502, 'MOVE', '/folder', { destination: 'http://elsewhere.example/folder' }],
    [
      400,
      'PROPFIND',
      '/',
      {
        depth: '0',
        body: '<!DOCTYPE a [<!ENTITY e SYSTEM "other">]><propfind xmlns="DAV:"><allprop/></propfind>',
      },
    ],
    [413, 'PROPFIND', '/', { depth: '0', body: ' '.repeat(300_000) }],
  ];
  for (const [expected, ...request] of refusals)
    expect(await status(...request), JSON.stringify(request).slice(0, 200)).toBe(expected);

  const cutOff = begin('PUT', '/%FF%20file', { 'content-length': 1_000_000 }).on('error', () => {});
  cutOff.write('only the start');
  await until('the upload has begun', () => fs.readdirSync(`${laptop.volume}/pending`).length > 0);
  cutOff.destroy();
  await until('it is cleared away', () => fs.readdirSync(`${laptop.volume}/pending`).length === 0);
  expect((await send('GET', '/%FF%20file')).bytes.equals(contents)).toBe(true);
  expect(
    (await send('GET', '/%FF%20file', { range: 'bytes=32000-600000' })).bytes.equals(
      contents.subarray(32_000, 600_001),
    ),
  ).toBe(true);
  expect((await send('GET', '/folder/inner', { range: 'bytes=-3' })).text).toBe('ner');
  expect((await send('PROPFIND', '/', { depth: '1' })).text).toContain('<D:href>/%FF%20file</D:href>');
});

test('its leases and log are those of a mount, and the report marks what it served', async () => {
  const laptop = await newLaptop();
  await laptop.put('film', randomBytes(30_000_000));
  for (const name of ['read', 'listed', 'stolen']) await laptop.put(name, name);
  const { send, status, begin } = await served(laptop);
  const releases = async () => (await keyLog(laptop.volumeId, 'release')).length;
  await send('MKCOL', '/folder');
  const before = await releases();
  expect([
    await status('PROPFIND', '/', { depth: '1' }),
    await status('HEAD', '/listed'),
    await releases(),
  ]).toEqual([207, 200, before]);
  expect((await send('GET', '/read')).text).toBe('read');

  // A player that has paused must not keep plaintext, and so its lease, alive.
  const [paused] = await once(begin('GET', '/film').end(), 'response');
  paused.on('error', () => {});
  expect(await laptop.json('lock')).toMatchObject({ confirmed: true, mounts: [{ keysInMemory: 0 }] });
  paused.destroy();

  const lostAt = await moment();
  await send('GET', '/stolen');
  await laptop.tenant.api.revokeDevice({ params: laptop, body: {} });
  expect(await send('GET', '/listed')).toMatchObject({
    status: 403,
    text: expect.stringContaining('revoked'),
  });
  expect([
    await status('COPY', '/listed', { destination: '/folder' }),
    await status('HEAD', '/folder'),
  ]).toEqual([403, 200]);
  const report = await reportOn(laptop.tenant, laptop.deviceId, lostAt);
  expect(report.files).toMatchObject([{ path: '/stolen', status: 'accessed', viaWebdav: true }]);
  expect([report.notExposed, report.servedOverWebdav].map((files) => files.map(({ path }) => path))).toEqual([
    ['/listed'],
    ['/film', '/read', '/stolen'],
  ]);
  const csv = await laptop.keypad('admin', 'report', laptop.deviceId, '--lost-at', lostAt, '--format', 'csv');
  expect(csv).toContain('"/read","served-over-webdav"');
  const bundle = `${laptop.folder}/report.bundle`;
  await laptop.keypad('admin', 'report', laptop.deviceId, '--lost-at', lostAt, '--out', bundle);
  expect(await laptop.keypad('verify', bundle)).toMatch(
    /1 of 4 files was exposed[^]*served 3 files over WebDAV/,
  );
});

test('two gateways share a volume', async () => {
  const ann = await newLaptop();
  const [first, second] = await Promise.all(
    [await newColleague(ann, { isMember: true }), ann].map((machine) => served(machine)),
  );
  for (const [round, [writer, reader]] of [
    [first, second],
    [second, first],
    [first, second],
  ].entries()) {
    await writer.send('PUT', '/plan', { body: `version ${round}` });
    expect((await reader.send('GET', '/plan')).text).toBe(`version ${round}`);
  }
});

test.for([
  ['darwin', 'Library/Application Support/Keypad'],
  ['win32', 'local/Keypad'],
])(
  'told that it runs on %s, the agent uses the usual folder and loads nothing that only Linux has',
  async ([platform, usual]) => {
    const laptop = await newLaptop();
    fs.cpSync(laptop.home, `${laptop.folder}/${usual}`, { recursive: true });
    Object.assign(laptop.env, {
      KEYPAD_HOME: '',
      HOME: laptop.folder,
      LOCALAPPDATA: `${laptop.folder}/local`,
      NODE_OPTIONS: `--import=${new URL(`../support/other-system.js?${platform}`, import.meta.url)}`,
    });
    // The bundle would hide which modules are loaded.
    laptop.command = [process.execPath, `${ROOT}apps/agent-cli/dist/main.js`];
    await laptop.put('note', 'text');
    expect(await laptop.keypad('cat', laptop.volume, 'note')).toBe('text');
    expect((await laptop.attempt(['mount', laptop.volume, laptop.mountPoint])).stderr).toContain(
      'only Linux has',
    );
    // Windows' named pipes cannot be played here.
    if (platform === 'darwin') expect((await (await served(laptop)).send('GET', '/note')).text).toBe('text');
  },
);
