// Real programs save a document in every state that a laptop can be in. Each must leave the old document or the new.
import { spawn } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { existsSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { afterAll, beforeEach, expect, test } from 'vitest';
import { needs } from '../support/fixtures.js';
import { newTraveller } from '../support/offline.js';
import { ROOT, run, shell, succeeded, until } from '../support/processes.js';

const PIPE = `keypad-${randomUUID()}`;
const OFFICE = `/usr/bin/python3 ${ROOT}test/agent/office.py ${PIPE}`;

/**
 * A program runs `begin` once it has opened whatever it needs, and the laptop is put in its state before that returns.
 * `stream` gives the new document, with a pause in the middle where the state asks for one.
 */
const SCRIPTS = {
  begin: 'touch "$SIGNALS/$PROGRAM.ready"; until [ -e "$SIGNALS/go" ]; do sleep 0.2; done',
  pause: 'sleep "$PAUSE"',
  stream: 'head -c 300000 "$1"; pause; tail -c +300001 "$1"',
  version:
    'if cmp -s doc "$SOURCES/old"; then echo old; elif cmp -s doc "$SOURCES/new"; then echo new; else ls -l; fi',
};

const WRITER = { create: `${OFFICE} create doc.odt`, read: `${OFFICE} text doc.odt` };
const PLAIN = { create: 'cp "$SOURCES/old" doc', read: 'version' };
const PROGRAMS = {
  'libreoffice, save': { ...WRITER, save: `${OFFICE} save doc.odt` },
  'libreoffice, save as': { ...WRITER, removesFirst: true, save: `${OFFICE} replace doc.odt` },
  vim: {
    ...PLAIN,
    save: `vim.tiny -N -u NONE -es doc -c 'silent !begin' -c '%d' -c "read $SOURCES/new" -c write -c 'quit!'`,
  },
  git: {
    create: 'git init -q . && echo old > doc && git add doc && git commit -qm old',
    save: 'begin; echo new > other && git add other && pause && git commit -qm new',
    read: 'rm -f .git/index.lock; git fsck --no-dangling >&2 && git log -1 --format=%s',
  },
  sqlite: {
    create: `sqlite3 doc "CREATE TABLE t AS SELECT 'old' AS version, randomblob(1000) FROM generate_series(1, 500)"`,
    save: String.raw`printf '%s\n' 'PRAGMA cache_size = 10; SELECT count(*) FROM t;' '.shell begin' \
      "BEGIN; UPDATE t SET version = 'new';" '.shell pause' 'COMMIT;' | sqlite3 -bail doc`,
    read: `sqlite3 doc "SELECT DISTINCT version FROM t; SELECT * FROM pragma_integrity_check WHERE integrity_check <> 'ok'"`,
  },
  redirection: { ...PLAIN, save: 'begin; stream "$SOURCES/new" > doc' },
  cp: { ...PLAIN, save: 'begin; cp <(stream "$SOURCES/new") doc' },
  'cp -f': { ...PLAIN, save: 'begin; cp -f "$SOURCES/new" doc' },
  rsync: { ...PLAIN, save: 'begin; rsync -I --bwlimit="$RATE" "$SOURCES/new" doc' },
  tar: { ...PLAIN, removesFirst: true, save: 'begin; stream "$SOURCES/new.tar" | tar xf -' },
  install: { ...PLAIN, removesFirst: true, save: 'begin; install "$SOURCES/new" doc' },
  mv: {
    ...PLAIN,
    removesFirst: true,
    save: 'cp "$SOURCES/new" "$SIGNALS/new"; begin; mv "$SIGNALS/new" doc',
  },
};

const admin = (command) => (laptop) =>
  laptop.keypad('admin', command, laptop.deviceId, ...(command === 'revoke' ? ['--yes'] : []));
const cutOff = async (laptop) => {
  await laptop.reconnect();
  laptop.relay.cut = true;
};
/** These must read what they change, which takes a lease. LibreOffice makes a backup of the old document. */
const NEED_A_LEASE = ['git', 'sqlite', 'libreoffice, save'];

/** `saves` says whether a program's save must succeed. Otherwise it may go either way. */
const STATES = {
  online: { enter: async () => {}, saves: () => true },
  'offline, while leases run': { enter: cutOff, saves: (program) => program !== 'git' },
  'offline, with no key': {
    enter: async (laptop) => {
      await laptop.keypad('lock');
      await cutOff(laptop);
    },
    saves: (program) => !NEED_A_LEASE.includes(program),
  },
  'with the link cut in mid-save': {
    policy: { keyLifetimeMs: 2000 },
    // Long enough for every lease to end.
    env: { PAUSE: '3', RATE: '200' },
    enter: async (laptop) => void setTimeout(() => (laptop.relay.cut = true), 500),
    saves: (program) => !NEED_A_LEASE.includes(program),
  },
  'on a journey': {
    enter: async (laptop) => {
      await laptop.keypad('offline', '--for', '1h', laptop.mountPoint);
      await cutOff(laptop);
    },
    saves: () => true,
  },
  suspended: {
    enter: (laptop) => laptop.suspend(),
    leave: admin('readmit'),
  },
  revoked: { enter: admin('revoke'), leave: admin('restore') },
  'on a full disk': {
    enter: (laptop) => laptop.disk.fill(),
    leave: (laptop) => shell('rm filler-*', laptop.disk.top),
  },
};

const profile = mkdtempSync(`${tmpdir()}/keypad-office-`);
let office;

beforeEach((context) => {
  needs(context, 'fuse', 'soffice', 'python3 -m uno', 'vim.tiny', 'git', 'sqlite3', 'rsync');
  const parameters = [
    '--headless',
    '--norestore',
    `--accept=pipe,name=${PIPE};urp;`,
    `-env:UserInstallation=file://${profile}`,
  ];
  office ??= spawn('soffice', parameters, { detached: true, stdio: 'ignore' });
});

afterAll(() => {
  if (office) process.kill(-office.pid, 'SIGKILL');
  rmSync(profile, { recursive: true, force: true, maxRetries: 10 });
});

test.for(Object.keys(STATES))(
  '%s, every program leaves the old document or the new',
  { timeout: 300_000 },
  async (name, context) => {
    const state = STATES[name];
    const laptop = await newTraveller(state.policy);
    if (name === 'on a full disk') laptop.disk = await laptop.useSmallDisk(context);
    await laptop.mount();
    const [sources, signals] = [`${laptop.folder}/sources`, `${laptop.folder}/signals`];
    for (const folder of [sources, signals]) mkdirSync(folder);
    await shell('seq 90000 > old; seq 2 100000 > new; tar cf new.tar --transform s/new/doc/ new', sources);
    for (const [script, text] of Object.entries(SCRIPTS))
      writeFileSync(`${sources}/${script}`, `#!/bin/sh\n${text}\n`, { mode: 0o755 });
    writeFileSync(`${laptop.folder}/gitconfig`, '[user]\nname = test\nemail = test@example.com\n');
    const env = {
      PATH: `${sources}:${process.env.PATH}`,
      SOURCES: sources,
      SIGNALS: signals,
      PAUSE: '0',
      RATE: '0',
      GIT_CONFIG_GLOBAL: `${laptop.folder}/gitconfig`,
      ...state.env,
    };
    const programs = Object.keys(PROGRAMS);
    const runAll = (step) =>
      Promise.all(
        programs.map((program) =>
          run(
            'bash',
            [
              '-c',
              `set -o pipefail; mkdir -p "$PROGRAM" && cd "$PROGRAM" && { ${PROGRAMS[program][step]}\n}`,
            ],
            {
              cwd: laptop.mountPoint,
              env: { ...env, PROGRAM: program },
            },
          ),
        ),
      );

    (await runAll('create')).forEach(succeeded);
    const saving = runAll('save');
    await until('every program is ready', () =>
      programs.every((program) => existsSync(`${signals}/${program}.ready`)),
    );
    await state.enter(laptop);
    writeFileSync(`${signals}/go`, '');
    const saves = await saving;

    await state.leave?.(laptop);
    await laptop.reconnect();
    // What is read now comes from the disk, with keys from the service.
    await laptop.unmount();
    await laptop.mount();
    const reads = await runAll('read');
    for (const [index, program] of programs.entries()) {
      const { status, stderr } = saves[index];
      const found = (reads[index].stdout + reads[index].stderr).trim();
      const cell = `${program} ended with ${status} ${stderr}, and left ${found}`;
      if (status === 0 || state.saves?.(program)) expect.soft([status, found], cell).toEqual([0, 'new']);
      else if (!(laptop.disk && PROGRAMS[program].removesFirst))
        expect.soft(['old', 'new'], cell).toContain(found);
    }
  },
);
