import { Initial1797750000000 } from './1797750000000-initial.js';
import { Verdicts1798100100000 } from './1798100100000-verdicts.js';
import { TiedTokens1798100200000 } from './1798100200000-tied-tokens.js';
import { ReleaseGate1798100210000 } from './1798100210000-release-gate.js';
import { RevocationRecord1798100300000 } from './1798100300000-revocation-record.js';
import { DiskReserve1798100300001 } from './1798100300001-disk-reserve.js';
import { GapEnds1798100400000 } from './1798100400000-gap-ends.js';
import { VolumeLosses1798100500000 } from './1798100500000-volume-losses.js';
import { Seals1798400100000 } from './1798400100000-seals.js';
import { Journeys1798400200000 } from './1798400200000-journeys.js';

export const migrations = [
  Initial1797750000000,
  Verdicts1798100100000,
  TiedTokens1798100200000,
  ReleaseGate1798100210000,
  RevocationRecord1798100300000,
  DiskReserve1798100300001,
  GapEnds1798100400000,
  VolumeLosses1798100500000,
  Seals1798400100000,
  Journeys1798400200000,
];
