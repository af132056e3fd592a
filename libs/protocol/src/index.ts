export {
  Hint,
  NodeId,
  type BootClaim,
  type JourneyClaim,
  type NameRecord,
  type WriterState,
} from '@keypad/audit-model/schemas';
export * from './client.js';
export * from './fields.js';
export * from './problems.js';
export * from './refusals.js';
export * from './route.js';
export * from './routes/index.js';
