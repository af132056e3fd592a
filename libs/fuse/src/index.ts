export * from './errors.js';
export * from './file-system.js';
export * from './fusermount.js';
export * from './mount-table.js';
export { hasMapped } from './processes.js';
export * from './session.js';
