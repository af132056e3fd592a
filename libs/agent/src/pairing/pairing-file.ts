import { Id, Key32, MAX_PAIRINGS_PER_GAP_END } from '@keypad/protocol';
import { z } from 'zod';
import type { Home } from '../home.js';

const FILE = 'pairing.json';
const FORMER_FILE = 'former-pairings.json';

/** All of it is public. */
const Paired = z.object({
  version: z.literal(1),
  laptopId: Id,
  pairingId: Id,
  deviceId: Id,
  name: z.string(),
  address: z.string(),
  linkKey: Key32,
  boxKey: Key32,
  expiresAt: z.string(),
});
export type Paired = z.infer<typeof Paired>;

/** After a restore, this can be the only record that a companion may hold the device's keys. */
const Former = z.object({
  version: z.literal(1),
  pairings: z.array(Paired.pick({ laptopId: true, pairingId: true, deviceId: true })),
});

const formerPairings = (home: Home) => home.readJson(FORMER_FILE, Former, 'Remove it.')?.pairings ?? [];

export function readPairing(home: Home, laptopId: string): Paired | undefined {
  const paired = home.readJson(FILE, Paired, 'Remove it, and pair again.');
  return paired?.laptopId === laptopId ? paired : undefined;
}

function rememberFormer(home: Home, { laptopId, pairingId, deviceId }: Paired): void {
  const others = formerPairings(home).filter((former) => former.pairingId !== pairingId);
  const pairings = [...others, { laptopId, pairingId, deviceId }].slice(-MAX_PAIRINGS_PER_GAP_END);
  home.writeJson(FORMER_FILE, { version: 1, pairings });
}

export function writePairing(home: Home, paired: Paired): void {
  const earlier = readPairing(home, paired.laptopId);
  if (earlier && earlier.pairingId !== paired.pairingId) rememberFormer(home, earlier);
  home.writeJson(FILE, paired);
}

/** The device no longer uses this companion, and still names it after a gap. */
export function retirePairing(home: Home, paired: Paired): void {
  rememberFormer(home, paired);
  if (readPairing(home, paired.laptopId)?.pairingId === paired.pairingId) home.remove(FILE);
}

export function latestPairings(home: Home, laptopId: string): { pairingId: string; companionId: string }[] {
  // The current one is read first, as another process may be moving it to the former ones.
  const current = readPairing(home, laptopId);
  return [...formerPairings(home), ...(current ? [current] : [])]
    .filter((pairing) => pairing.laptopId === laptopId)
    .slice(-MAX_PAIRINGS_PER_GAP_END)
    .map(({ pairingId, deviceId }) => ({ pairingId, companionId: deviceId }));
}
