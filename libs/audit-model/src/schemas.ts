// The part of the model that also runs in a browser.
export { ATTESTATIONS, type Doubts } from './caveats.js';
export * from './entries.js';
export * from './report.js';
export * from './verdict.js';
