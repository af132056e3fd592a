import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { existsSync, rmSync } from 'node:fs';
import { isIPv6, type AddressInfo } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { BullRegistrar } from '@nestjs/bullmq';
import type { NestFastifyApplication } from '@nestjs/platform-fastify';
import { CustodiansService } from '../custody/custodians.service.js';
import { startTrialCustodian } from '../custody/trial.js';
import { Database } from '../database/database.js';
import { prepareDatabase } from '../database/prepare.js';
import { openDemo, type Demo } from '../demo/demo.js';
import { createApp } from '../http/create-app.js';
import { RESTORED } from '../operator/backup.js';
import { TenantsService } from '../tenants/tenants.service.js';
import { DataDir } from './data-dir.js';
import { startDatabase, type OnStop } from './embedded.js';
import type { Flags } from './flags.js';
import { listenFailure, probePort } from './ports.js';
import { Runtime } from './runtime.js';
import { readSecret, type Settings } from './settings.js';

export interface RunningService {
  url: string;
  /** Only a process that is the whole service makes the first tenant. */
  firstTenant?: { tokenFile: string; setupUrl: string | undefined };
  demo: Demo | undefined;
  /** Resolves when load balancers have had time to send it no more. */
  drain(): Promise<void>;
}

export async function startService(
  settings: Settings,
  flags: Flags,
  onStop: OnStop,
): Promise<RunningService> {
  const { host, role, trial } = settings;
  // First, so that a busy port leaves nothing behind.
  await probePort(host, settings.port);
  const dataDir = new DataDir(settings.dataDir);
  const database = await prepareDatabase(await startDatabase(settings, onStop), settings);
  const operatorToken =
    settings.secretsDir === settings.dataDir || role === 'names'
      ? dataDir.readOrCreate('operator-token', () => `kpo_${randomBytes(24).toString('hex')}`)
      : readSecret(settings.secretsDir, 'operator-token');
  const custodians = await Promise.all(
    Array.from({ length: trial?.count ?? 0 }, (_, index) => startTrialCustodian(dataDir, index + 1, onStop)),
  );

  const runtime = new Runtime(
    settings,
    database,
    operatorToken,
    flags.restored || existsSync(dataDir.pathOf(RESTORED)),
  );
  const app = await createApp(runtime);
  onStop(() => app.close());
  await serveMetrics(app, settings, onStop);
  if (trial) await app.get(CustodiansService).adoptTrial(trial.needed, custodians);
  await app.init();
  rmSync(dataDir.pathOf(RESTORED), { force: true });
  await app.listen(settings.port, host).catch((error: unknown) => {
    throw listenFailure(error, host, settings.port);
  });

  const { port } = app.getHttpServer().address() as AddressInfo;
  const url = `${settings.tls ? 'https' : 'http'}://${isIPv6(host) ? `[${host}]` : host}:${port}`;
  runtime.publicUrl = settings.publicUrl ?? url;
  if (role === 'all' || role === 'worker') app.get(BullRegistrar).register();
  const setupUrl = role === 'all' ? await firstTenant(app, dataDir) : undefined;
  runtime.hasStarted = true;
  return {
    url,
    firstTenant: role === 'all' ? { tokenFile: dataDir.pathOf('admin-token'), setupUrl } : undefined,
    demo: flags.demo ? await openDemo(app.getHttpAdapter().getInstance(), dataDir, operatorToken) : undefined,
    drain() {
      runtime.isDraining = true;
      return sleep(settings.drainMs);
    },
  };
}

async function serveMetrics(
  app: NestFastifyApplication,
  { metricsPort, host }: Settings,
  onStop: OnStop,
): Promise<void> {
  if (metricsPort === undefined) return;
  const { metricsServer } = await import('../operations/metrics.js');
  const server = metricsServer(app.getHttpAdapter().getInstance(), app.get(Database)).listen(
    metricsPort,
    host,
  );
  await once(server, 'listening').catch((error: unknown) => {
    throw listenFailure(error, host, metricsPort, 'KEYPAD_METRICS_PORT');
  });
  onStop(() => Promise.resolve(server.close().closeAllConnections()));
}

/** Makes the first tenant if there is none, and returns a set-up link for as long as it has no owner. */
async function firstTenant(app: NestFastifyApplication, dataDir: DataDir): Promise<string | undefined> {
  const tenants = app.get(TenantsService);
  const [tenantId] = await app.get(Database).tenantIds();
  if (tenantId) return tenants.setupLink(tenantId);
  const keepToken = (token: string) => dataDir.write('admin-token', `${token}\n`);
  return (await tenants.create({ actor: 'operator', address: null }, 'My organisation', keepToken)).setupUrl;
}
