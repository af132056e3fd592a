import {
  beginJourney,
  endJourneys,
  Home,
  planJourney,
  wishesByMount,
  type BegunJourney,
  type JourneyPlan,
  type MountWish,
} from '@keypad/agent';
import { Option, type Command } from 'commander';
import { UsageError } from '../failure.js';
import { parseDuration } from '../input/duration.js';
import { parseCount } from '../input/numbers.js';
import { confirm } from '../input/terminal.js';
import { pathList } from '../output/journeys.js';
import { note, print } from '../output/print.js';
import { count, localTime, printable } from '../output/text.js';
import { UNCONFIRMED } from './device.js';

const DEFAULT_SPARE_KEYS = 2000;
/** The service stores each spare key for good, whether or not a file comes to use it. */
const MAX_SPARE_KEYS = 100_000;

interface Options {
  for?: string;
  spare: number;
  dryRun?: boolean;
  yes?: boolean;
  end?: boolean;
}

const sum = <Item>(items: Item[], amount: (item: Item) => number) =>
  items.reduce((total, item) => total + amount(item), 0);

function describePlans(plans: (MountWish & JourneyPlan)[]): string {
  const about = (amount: (plan: JourneyPlan) => number, noun: string, text: (counted: string) => string) =>
    sum(plans, amount) > 0 ? [text(count(sum(plans, amount), noun))] : [];
  const labels = [...new Set(plans.flatMap(({ excluded }) => excluded.labels))];
  return [
    `Losing this device during the journey would expose ${count(
      sum(plans, ({ files }) => files),
      'file',
    )}, and any that you make in these folders.`,
    'The keys are kept in memory only. A reboot, keypad lock or unmounting ends the journey; sleep and the screen lock do not.',
    ...about(
      ({ excluded }) => excluded.files,
      'file',
      (files) => `Left behind by policy: ${files} labelled ${printable(labels.join(' or '))}.`,
    ),
    ...about(
      ({ damaged }) => damaged,
      'damaged item',
      (items) => `Left behind: ${items}. See: keypad fsck VOLUME`,
    ),
    ...about(
      ({ linksLeadingOut }) => linksLeadingOut,
      'symbolic link',
      (links) => `Not followed: ${links} to other places. Name those places too if you need them.`,
    ),
    ...about(
      ({ singleFiles }) => singleFiles,
      'file',
      (files) =>
        `You named ${files} without a folder. If a program replaces such a file to save it, the new version opens only online.`,
    ),
    ...plans.flatMap(({ isShared, mountPoint }) =>
      isShared ? printable(`${mountPoint} is shared, so offline it can be read but not written.`) : [],
    ),
  ].join('\n');
}

function describeJourney(journey: MountWish & BegunJourney): string {
  const { files, endsAt, spareKeys, withoutKey, isShared } = journey;
  return [
    `Took ${count(files, 'file')} offline until ${String(localTime(new Date(endsAt)))}: ${pathList(journey.mountPoint, journey.paths)}`,
    ...(spareKeys > 0 && !isShared
      ? [`Up to ${count(spareKeys, 'new file')} there will stay readable offline.`]
      : []),
    // They are not named, because a decoy is among those for which the service gives no key.
    ...(withoutKey > 0
      ? [`Left behind: ${count(withoutKey, 'file')} for which the service gives no key.`]
      : []),
  ].join('\n');
}

function termsOf(paths: string[], { for: length, spare }: Options) {
  if (length === undefined || paths.length === 0)
    throw new UsageError(
      'Say how long the journey is, and what to take',
      'For example: keypad offline --for 12h ~/Documents/talk',
    );
  const lengthMs = parseDuration(length);
  if (lengthMs < 1000)
    throw new UsageError('A journey lasts at least 1s', 'To end one, run: keypad offline --end');
  if (spare > MAX_SPARE_KEYS)
    throw new UsageError(
      `A journey can have at most ${count(MAX_SPARE_KEYS, 'spare key')}`,
      'Give --spare a smaller number.',
    );
  return { lengthMs, spareKeys: spare };
}

async function begin(home: Home, paths: string[], options: Options, command: Command): Promise<void> {
  const wishes = await wishesByMount(home, paths, termsOf(paths, options));
  const plans = await Promise.all(
    wishes.map(async (wish) => ({ ...wish, ...(await planJourney(home, wish)) })),
  );
  if (options.dryRun)
    return print(command, { files: sum(plans, ({ files }) => files), journeys: plans }, () =>
      describePlans(plans),
    );
  note(describePlans(plans));
  if (process.stdin.isTTY && !options.yes) await confirm('Take them offline?');

  const journeys: (MountWish & BegunJourney)[] = [];
  try {
    for (const wish of wishes) journeys.push({ ...wish, ...(await beginJourney(home, wish)) });
  } catch (error) {
    // The mounts before the one that failed do hold their keys now.
    for (const journey of journeys) note(describeJourney(journey));
    throw error;
  }
  print(
    command,
    {
      files: sum(journeys, ({ files }) => files),
      journeys: journeys.map((journey) => ({ ...journey, endsAt: new Date(journey.endsAt) })),
    },
    () => [...journeys.map(describeJourney), 'When you are back, run: keypad offline --end'].join('\n'),
  );
}

async function end(home: Home, paths: string[], command: Command): Promise<void> {
  if (paths.length > 0)
    throw new UsageError('--end takes no paths: it ends every journey', 'Leave the paths out.');
  const { ended, confirmed } = await endJourneys(home);
  if (!confirmed) note(UNCONFIRMED);
  print(command, { ended, confirmed }, () =>
    ended > 0 ? `Ended ${count(ended, 'journey')}.` : 'No journey is running.',
  );
}

export function addOfflineCommand(program: Command): void {
  program
    .command('offline')
    .description('take folders along on a journey, so that they work with no network')
    .argument('[paths...]', 'folders or files in a mounted volume')
    .option('--for <time>', 'how long, like 12h')
    .option(
      '--spare <count>',
      'how many new files can be made there and stay readable',
      parseCount,
      DEFAULT_SPARE_KEYS,
    )
    .option('--dry-run', 'only say how many files a loss would expose')
    .option('--yes', 'do not ask first')
    .addOption(
      new Option('--end', 'end every journey now, and erase its keys').conflicts(['for', 'spare', 'dryRun']),
    )
    .action((paths: string[], options: Options, command: Command) => {
      const home = Home.from(process.env);
      return options.end ? end(home, paths, command) : begin(home, paths, options, command);
    });
}
