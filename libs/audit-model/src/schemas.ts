// The part of the model that also runs in a browser.
export * from './attestations.js';
export type { Doubts } from './caveats.js';
export * from './entries.js';
export { journeyMeaning, journeyParagraphs } from './offline-text.js';
export * from './report.js';
export * from './verdict.js';
