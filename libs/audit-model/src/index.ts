export * from './build-report.js';
export type { Log, Loss, ReportInput, Rules, VolumeLogs } from './input.js';
export { Labeller, type PathLabel } from './labels.js';
export * from './name-text.js';
export * from './schemas.js';
