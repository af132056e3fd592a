import { once } from 'node:events';
import { mkdtempSync, realpathSync, rmSync } from 'node:fs';
import { connect } from 'node:net';
import { tmpdir } from 'node:os';
import { expect, onTestFinished, test } from 'vitest';
import { findSockets, listenForCommands, sendCommand, sendRequest } from '../src/control.js';
import { Home } from '../src/home.js';
import { endJourneys, wishesByMount } from '../src/journeys/journeys.js';

/** It answers with a status as Keypad 0.1 does, with nothing about journeys. */
async function listening(serve = undefined) {
  const mountPoint = realpathSync(mkdtempSync(`${tmpdir()}/keypad-test-`));
  const home = new Home(mountPoint);
  const commands = [];
  const run = async (command) => (commands.push(command), { mountPoint, unconfirmedLeases: 1 });
  const server = await listenForCommands(home, mountPoint, run, serve);
  onTestFinished(() => server.close().then(() => rmSync(mountPoint, { recursive: true })));
  return { home, mountPoint, commands, socket: findSockets({ home })[0] };
}

test('a request that takes many reads arrives whole, beside the bare words of released commands', async () => {
  const { socket, commands } = await listening(async (request) => request);
  const request = { request: 'plan-journey', paths: Array(64).fill(`/${'é\n'.repeat(2000)}`) };
  expect(await sendRequest(socket, request)).toEqual(request);
  await sendCommand(socket, 'lock');
  expect(commands).toEqual(['lock']);
});

test('a request is told when its command is interrupted', async () => {
  let hangUp;
  const { socket } = await listening((_, signal) => once((hangUp = signal), 'abort'));
  const client = connect(socket);
  client.write('{"request":"begin-journey"}\n');
  await expect.poll(() => hangUp?.aborted, { timeout: 30_000 }).toBe(false);
  client.destroy();
  await expect.poll(() => hangUp.aborted, { timeout: 30_000 }).toBe(true);
});

test('a mount of a release without journeys is asked for nothing but its status', async () => {
  const { home, mountPoint, commands } = await listening();
  await expect(wishesByMount(home, [mountPoint], { lengthMs: 1000, spareKeys: 1 })).rejects.toMatchObject({
    code: 'unsupported',
    hint: 'Unmount it, and mount it again.',
  });
  expect([await endJourneys(home), commands]).toEqual([{ ended: 0, confirmed: true }, ['status', 'status']]);
});
