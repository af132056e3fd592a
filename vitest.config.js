import { defineConfig } from 'vitest/config';
import { BaseSequencer } from 'vitest/node';

/** What takes minutes, or needs the registry. `npm run test:long` runs these. */
const LONG = [
  'test/operations/*.test.ts',
  'test/stories/*.test.ts',
  'test/agent/{auto-rekey,backup,batch-kills,companion,completion,daily-life,demo,drives,flight,gap-ends,journeys,memory,model,mount-leases,name-locks,networks,notices,offline-saving,originals,power-cuts,presence,restore,restored-gap,saving-matrix,saving-races,shares,sleep-cancelled,waiting}.test.ts',
  'test/dashboard/{accounts,every-page,notices,roles,volumes}.test.ts',
  'test/service/{custodians,demo,generations,limits,startup}.test.ts',
];
const WITH_SERVICE = {
  globalSetup: 'test/support/shared-service.js',
  testTimeout: 120_000,
  hookTimeout: 120_000,
};

/** Each is among the slowest of its run. Begun in its turn, which is last, it would leave the other workers idle. */
const SLOWEST = /\/(packages|crashes)\.test\.ts$/;
class SlowestFirst extends BaseSequencer {
  async sort(files) {
    const sorted = await super.sort(files);
    return sorted.sort((a, b) => Number(SLOWEST.test(b.moduleId)) - Number(SLOWEST.test(a.moduleId)));
  }
}

export default defineConfig({
  oxc: { target: 'node20' },
  test: {
    // Many tests spend most of their time waiting for a lease to end.
    maxWorkers: 3,
    sequence: { sequencer: SlowestFirst },
    projects: [
      {
        extends: true,
        test: { name: 'unit', include: ['{apps,libs}/*/test/**/*.test.ts'], testTimeout: 60_000 },
      },
      {
        extends: true,
        test: {
          name: 'system',
          include: ['test/**/*.test.ts'],
          exclude: LONG,
          ...WITH_SERVICE,
        },
      },
      { extends: true, test: { name: 'long', include: LONG, ...WITH_SERVICE } },
    ],
    // The built packages hold native modules, and are loaded as Node would load them.
    server: { deps: { external: [/\/(apps|libs)\/[^/]+\/dist\//] } },
    reporters: ['verbose'],
  },
});
