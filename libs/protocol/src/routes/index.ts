import { z } from 'zod';
import type { Route } from '../route.js';
import { accountRoutes } from './accounts.js';
import { activityRoutes } from './activity.js';
import { agentRoutes } from './agent.js';
import { alarmRoutes } from './alarms.js';
import { companionRoutes } from './companions.js';
import { custodianRoutes } from './custodians.js';
import { retentionRoutes } from './retention.js';
import { deliveryRoutes } from './deliveries.js';
import { gapRoutes } from './gaps.js';
import { journeyRoutes } from './journeys.js';
import { offlineRoutes } from './offline.js';
import { proofRoutes } from './proof.js';
import { incidentRoutes } from './incidents.js';
import { inventoryRoutes } from './inventory.js';
import { userRoutes } from './users.js';
import { deviceRoutes } from './devices.js';
import { policyRoutes } from './policy.js';
import { reportRoutes } from './reports.js';
import { tenantRoutes } from './tenants.js';
import { volumeRoutes } from './volumes.js';

export * from './accounts.js';
export * from './activity.js';
export { CheckpointUpdate, NameBatch } from './agent.js';
export * from './alarms.js';
export * from './companions.js';
export * from './custodians.js';
export * from './retention.js';
export * from './deliveries.js';
export { GapQuery, MAX_PAIRINGS_PER_GAP_END } from './gaps.js';
export { OfflineTerms, Seal, SealingKey } from './offline.js';
export * from './journeys.js';
export * from './proof.js';
export * from './devices.js';
export * from './incidents.js';
export * from './inventory.js';
export * from './users.js';
export * from './policy.js';
export * from './reports.js';
export * from './tenants.js';
export * from './volumes.js';

const Ok = z.object({ status: z.literal('ok') });

export const routes = {
  health: {
    method: 'GET',
    path: '/healthz',
    summary: 'The process is alive',
    access: 'public',
    response: Ok,
  },
  ready: { method: 'GET', path: '/readyz', summary: 'The database answers', access: 'public', response: Ok },
  openApi: {
    method: 'GET',
    path: '/v1/openapi.json',
    summary: 'This description of the API',
    access: 'public',
    response: z.record(z.string(), z.unknown()),
  },
  ...accountRoutes,
  ...userRoutes,
  ...tenantRoutes,
  ...policyRoutes,
  ...deviceRoutes,
  ...volumeRoutes,
  ...inventoryRoutes,
  ...activityRoutes,
  ...incidentRoutes,
  ...reportRoutes,
  ...proofRoutes,
  ...alarmRoutes,
  ...deliveryRoutes,
  ...retentionRoutes,
  ...custodianRoutes,
  ...agentRoutes,
  ...offlineRoutes,
  ...journeyRoutes,
  ...gapRoutes,
  ...companionRoutes,
} as const satisfies Record<string, Route>;

export type Routes = typeof routes;
export type RouteName = keyof Routes;
