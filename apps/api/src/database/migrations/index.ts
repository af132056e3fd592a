import { Initial1797750000000 } from './1797750000000-initial.js';
import { TiedTokens1798100200000 } from './1798100200000-tied-tokens.js';

export const migrations = [Initial1797750000000, TiedTokens1798100200000];
