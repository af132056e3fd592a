import { defineConfig } from 'vitest/config';

const HALF_AN_HOUR = 1_800_000;

export default defineConfig({
  test: {
    include: ['test/laptop/laptop.js'],
    globalSetup: 'test/support/shared-service.js',
    testTimeout: HALF_AN_HOUR,
    hookTimeout: HALF_AN_HOUR,
    // Each test goes on from where the last one left the laptop.
    bail: 1,
    server: { deps: { external: [/\/(apps|libs)\/[^/]+\/dist\//] } },
    reporters: ['verbose'],
  },
});
