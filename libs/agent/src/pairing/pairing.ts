import { deviceClient, isTransient } from '@keypad/keyring';
import { ServiceError } from '@keypad/protocol';
import { formatAddress, parseAddress } from '../companion/address.js';
import { commandMounts } from '../control.js';
import { enrollmentOf, linkKeyOf, loadDevice } from '../device.js';
import { AgentError } from '../errors.js';
import type { Home } from '../home.js';
import { CompanionClient } from './companion-client.js';
import { readPairing, retirePairing, writePairing, type Paired } from './pairing-file.js';

async function keep(home: Home, paired: Paired): Promise<void> {
  using client = new CompanionClient(paired, linkKeyOf(home));
  await client.call('challenge', {}, AbortSignal.timeout(10_000));
  writePairing(home, paired);
  await commandMounts(home, 'check-in');
}

export function currentPairing(home: Home): Paired {
  const paired = readPairing(home, enrollmentOf(home).deviceId);
  if (paired) return paired;
  throw new AgentError(
    'not-paired',
    'This device has no companion',
    'Get a code with keypad companion invite, and give it to keypad pair with --code.',
  );
}

/** The code goes to the service alone, which gives each side the other's key. Without one, only the companion's address changes. */
export async function pair(
  home: Home,
  given: string,
  code: string | undefined,
): Promise<Paired & { awaitsApproval: boolean }> {
  const address = formatAddress(parseAddress(given));
  const device = loadDevice(home);
  using linkKey = linkKeyOf(home);
  const { awaitsApproval, ...companion } =
    code === undefined
      ? { ...currentPairing(home), awaitsApproval: false }
      : await deviceClient(device).pair({ body: { code, linkKey: linkKey.publicKey.toString('base64') } });
  const paired: Paired = { ...companion, version: 1, laptopId: device.deviceId, address };
  await keep(home, paired).catch((error: unknown) => {
    throw isTransient(error)
      ? new ServiceError(
          'unreachable',
          (error as Error).message,
          'Check the address and that the companion can reach the service, and run this again.',
        )
      : error;
  });
  return { ...paired, awaitsApproval };
}

export async function unpair(home: Home): Promise<Paired> {
  const paired = currentPairing(home);
  await deviceClient(loadDevice(home)).leavePairing({ params: { pairingId: paired.pairingId } });
  retirePairing(home, paired);
  await commandMounts(home, 'check-in');
  return paired;
}
