// What `keypad offline` and a mount say to each other over the control socket.
import type { Selection } from './select-files.js';

export interface JourneyWish {
  /** From the volume's root. None lies within another. */
  paths: string[];
  lengthMs: number;
  /** How many new files can be made in the folders and stay readable. */
  spareKeys: number;
}

export interface JourneyPlan extends Omit<Selection, 'nodeIds' | 'files'> {
  /** How many a loss would expose. */
  files: number;
  spareKeys: number;
  /** Other devices write to the volume too, so this one cannot while it is offline. */
  isShared: boolean;
}

export interface BegunJourney extends JourneyPlan {
  journeyId: string;
  /** In milliseconds since the epoch. */
  endsAt: number;
  /** Files whose keys the service did not give. They are not among `files`. */
  withoutKey: number;
}

export type JourneyRequest =
  ({ request: 'plan-journey' | 'begin-journey' } & JourneyWish) | { request: 'end-journeys' };

export interface JourneyAnswers {
  'plan-journey': JourneyPlan;
  'begin-journey': BegunJourney;
  /** Whether the service has the confirmation. */
  'end-journeys': boolean;
}
