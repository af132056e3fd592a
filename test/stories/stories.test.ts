import { expect, test } from 'vitest';
import { newInstallation } from '../support/installation.js';
import { PLOTS } from './plots.js';
import { RESTORES, STEPS, Story } from './story.js';

const USUAL_SEEDS = '1-40';
const STORIES_AT_ONCE = 12;
const OUTCOMES = [
  ...['clear', 'exposed', 'inconclusive'],
  ...['accessed', 'hoarded', 'unknown'],
  ...['gap-open', 'gap-after-loss', 'same-machine', 'spare-keys', 'unvouched-device', 'earlier-loss-untimed'],
  ...['companion-unvouched', 'companion-outstanding', 'companion-unaccounted'],
  ...['in-memory', 'writing-offline', 'a journey at the loss', 'a file within the stated limit'],
  ...['keep', 'revoke a companion', 'a forgotten revocation', 'refused: revoked', 'a key from another loss'],
  ...[
    'a clean loss',
    'a clean loss of a device that writes offline',
    'a clean second loss',
    'a clean loss after a restore',
    'a clean loss beside a busy device',
  ],
];

/**
 * A report waits some seconds for a companion that was heard just now, and would hold up every story. So the service's note
 * of each contact is moved back, on the companion's clock and on its own alike, which leaves the dates of records right.
 */
const AGE_CONTACTS = `
  CREATE FUNCTION age_contact() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
    NEW.anchor_at := NEW.anchor_at - interval '15 s';
    NEW.anchor_ms := NEW.anchor_ms - 15000;
    RETURN NEW;
  END $$;
  CREATE TRIGGER age_contact BEFORE INSERT ON companions FOR EACH ROW EXECUTE FUNCTION age_contact()`;

function seedsIn(list: string): number[] {
  return list.split(',').flatMap((part) => {
    const [, first, last = first] = /^(\d+)(?:-(\d+))?$/.exec(part) ?? [];
    if (!first || Number(last) < Number(first))
      throw new Error(`STORY_SEEDS must be like 7,20-40, and has "${part}"`);
    return Array.from({ length: Number(last) - Number(first) + 1 }, (_, index) => Number(first) + index);
  });
}

async function playAll(stories: Story[]) {
  const waiting = [...stories];
  const player = async () => {
    for (let story; (story = waiting.shift());) await story.play();
  };
  await Promise.all(Array.from({ length: STORIES_AT_ONCE }, player));
}

const seeds = seedsIn(process.env.STORY_SEEDS ?? USUAL_SEEDS);

test(
  'no story misses a file or is wrongly clear, and a clean loss is clear',
  { timeout: 300_000 + seeds.length * 15_000 },
  async () => {
    const installation = await newInstallation({ KEYPAD_CHECKPOINT_SECONDS: '60' });
    await installation.sql(AGE_CONTACTS);
    const stories = seeds.map((seed) => new Story(seed, installation));
    if (!process.env.STORY_SEEDS)
      for (const [title, plot] of Object.entries(PLOTS))
        stories.push(new Story(`"${title}"`, installation, plot));

    for (let round = 0; round < RESTORES; round++) {
      await playAll(stories);
      if (!stories.some((story) => story.isUnderWay())) {
        await playAll(stories);
        continue;
      }
      await installation.backUp();
      await installation.start();
      for (const story of stories) story.noteBackup();
      await playAll(stories);
      await installation.restore();
      await installation.start();
      for (const story of stories) story.noteRestore();
    }
    await playAll(stories);

    const failures = stories.flatMap(({ failure }) => failure ?? []);
    if (failures.length > 0)
      expect.fail(`${failures.length} of ${stories.length} stories failed.\n\n${failures.join('\n\n')}`);
    // A few seeds that someone has chosen need not reach everything.
    if (process.env.STORY_SEEDS) return;
    const reached = new Set(stories.flatMap(({ world }) => [...world.reached]));
    expect([...Object.keys(STEPS), ...OUTCOMES].filter((kind) => !reached.has(kind))).toEqual([]);
  },
);
