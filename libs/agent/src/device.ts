import { X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { deriveKey, digest, KEY_BYTES, Recipient, Secret, SigningKey } from '@keypad/crypto';
import { isTransient, type DeviceCredential } from '@keypad/keyring';
import { createClient, Id, Key32 } from '@keypad/protocol';
import { httpTransport, serviceOrigin } from '@keypad/protocol/node';
import { z } from 'zod';
import { AgentError } from './errors.js';
import type { Home } from './home.js';
import { switchedOff } from './optimisations.js';
import { describeBoot, serialNumber } from './system/machine.js';
import { AGENT_VERSION } from './version.js';

export const ENROLLMENT_FILE = 'device.json';
const ENROLL_AGAIN = 'Enroll again with: keypad enroll --force';

/** Who a device is, and at which service. */
export const Identity = z.object({
  version: z.literal(1),
  server: z.string(),
  ca: z.string().optional(),
  tenantId: Id,
  deviceId: Id,
  servicePublicKey: Key32,
  lockPublicKey: z.base64(),
});
export type Identity = z.infer<typeof Identity>;

const Enrollment = Identity.extend({
  tenantName: z.string(),
  name: z.string(),
  keyFile: z.string().regex(/^[\w-]+\.key$/),
});
export type Enrollment = z.infer<typeof Enrollment>;

/** The certificates in a file, as PEM. */
export function authorityIn(file: string | undefined): string | undefined {
  if (!file) return undefined;
  const bytes = readFileSync(file);
  try {
    const texts = bytes
      .toString('latin1')
      .replaceAll('\0', '')
      .match(/-----BEGIN CERTIFICATE-----[^]*?-----END CERTIFICATE-----/g);
    return (texts ?? [bytes]).map((certificate) => new X509Certificate(certificate).toString()).join('');
  } catch {
    throw new AgentError(
      'bad-path',
      `${file} holds no certificate, or a damaged one`,
      "Give the authority's certificate, as PEM or DER.",
    );
  }
}

export const readEnrollment = (home: Home): Enrollment | undefined =>
  home.readJson(ENROLLMENT_FILE, Enrollment, ENROLL_AGAIN);

export function enrollmentOf(home: Home): Enrollment {
  const enrollment = readEnrollment(home);
  if (enrollment) return enrollment;
  throw new AgentError(
    'not-enrolled',
    `This device is not enrolled: there is no enrollment in ${home.folder}`,
    'Get a token from an administrator, and run: keypad enroll --server URL --token TOKEN',
  );
}

function seedOf(home: Home, enrollment: Enrollment): Secret {
  const stored = home.read(enrollment.keyFile);
  if (stored?.length !== KEY_BYTES)
    throw new AgentError(
      'bad-state',
      `The device's key in ${home.folder} is missing or damaged`,
      ENROLL_AGAIN,
    );
  return Secret.take(stored);
}

export function loadDevice(home: Home): DeviceCredential {
  const enrollment = enrollmentOf(home);
  using seed = seedOf(home, enrollment);
  return credentialOf(enrollment, seed);
}

/** The key by which this device's companion knows it. */
export function linkKeyOf(home: Home): Recipient {
  using seed = seedOf(home, enrollmentOf(home));
  using derived = deriveKey(seed, 'companion-link');
  return new Recipient(derived);
}

export function credentialOf(identity: Identity, seed: Secret): DeviceCredential {
  const options = {
    keepAlive: !switchedOff().includes('keep-alive'),
    ca: authorityIn(process.env.KEYPAD_CA_FILE) ?? identity.ca,
  };
  const transportTo = (url: string) => httpTransport(url, options);
  return {
    tenantId: identity.tenantId,
    deviceId: identity.deviceId,
    signingKey: new SigningKey(seed),
    servicePublicKey: Buffer.from(identity.servicePublicKey, 'base64'),
    lockPublicKey: Buffer.from(identity.lockPublicKey, 'base64'),
    transport: transportTo(identity.server),
    transportTo,
  };
}

export interface EnrollOptions {
  server: string;
  token: string;
  name: string;
  serial?: string;
  /** The authority that signed the service's certificate. The device keeps a copy. */
  caFile?: string;
  /** Become a new device, with none of the old one's grants. */
  force?: boolean;
}

export async function enroll(
  home: Home,
  { server, token, name, serial = serialNumber(), caFile = process.env.KEYPAD_CA_FILE, force }: EnrollOptions,
): Promise<Enrollment> {
  const origin = serviceOrigin(server);
  const ca = authorityIn(caFile);
  const existing = force ? undefined : readEnrollment(home);
  if (existing) {
    throw new AgentError(
      'already-enrolled',
      `This device is already enrolled as "${existing.name}" (${existing.deviceId})`,
      'To become a new device, which will need new grants for its volumes, add --force.',
    );
  }

  // The key is saved first, under the token's name: if the reply is lost, asking again finds the same device.
  const keyFile = `device-${digest('key-file', origin, token).toString('hex', 0, 8)}.key`;
  const earlier = home.read(keyFile);
  using seed = earlier?.length === KEY_BYTES ? Secret.take(earlier) : Secret.random();
  using signingKey = new SigningKey(seed);
  home.write(keyFile, seed.bytes);
  const body = {
    token,
    name,
    serial,
    machine: describeBoot().machine,
    publicKey: signingKey.publicKey.toString('base64'),
    agentVersion: AGENT_VERSION,
  };
  const accepted = await createClient(httpTransport(origin, { ca }))
    .enroll({ body })
    .catch((error: unknown) => {
      if (!earlier && !isTransient(error)) home.remove(keyFile);
      throw error;
    });
  const enrollment: Enrollment = { version: 1, server: origin, ca, name: name.trim(), keyFile, ...accepted };
  home.writeJson(ENROLLMENT_FILE, enrollment);
  return enrollment;
}
