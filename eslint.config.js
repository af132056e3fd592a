import js from '@eslint/js';
import nx from '@nx/eslint-plugin';
import prettier from 'eslint-config-prettier';
import { defineConfig } from 'eslint/config';
import reactHooks from 'eslint-plugin-react-hooks';
import globals from 'globals';
import typescript from 'typescript-eslint';

/** Which projects each project may import. Nothing may import an app. */
const ARROWS = {
  'layer:crypto': [],
  'layer:audit-model': [],
  'layer:fuse': [],
  'layer:ibe-pkg': [],
  'layer:protocol': ['layer:crypto', 'layer:audit-model'],
  'layer:volume': ['layer:crypto'],
  'layer:keyring': ['layer:crypto', 'layer:ibe-pkg', 'layer:protocol'],
  'layer:agent': ['layer:crypto', 'layer:protocol', 'layer:keyring', 'layer:volume', 'layer:fuse'],
  'app:api': ['layer:crypto', 'layer:ibe-pkg', 'layer:protocol', 'layer:audit-model'],
  'app:custodian': ['layer:crypto', 'layer:protocol'],
  'app:dashboard': ['layer:protocol', 'layer:audit-model'],
  'app:agent-cli': ['layer:agent', 'layer:protocol', 'layer:audit-model'],
};
const LAYERS = Object.keys(ARROWS).filter((tag) => tag.startsWith('layer:'));
const depConstraints = Object.entries({ ...ARROWS, 'type:test': LAYERS }).map(
  ([sourceTag, onlyDependOnLibsWithTags]) => ({
    sourceTag,
    onlyDependOnLibsWithTags,
  }),
);

const forbid = (files, regex, message) => ({
  files,
  rules: { 'no-restricted-imports': ['error', { patterns: [{ regex, message }] }] },
});

export default defineConfig(
  {
    ignores: [
      '**/dist/',
      'apps/agent-cli/bundle/',
      '.keypad/',
      'release/',
      '.nx/',
      'apps/dashboard/{.next/,out/,next-env.d.ts}',
    ],
  },
  js.configs.recommended,
  { languageOptions: { globals: globals.node }, rules: { eqeqeq: 'error' } },
  { files: ['**/*.{ts,tsx}'], extends: [typescript.configs.recommended] },
  {
    files: ['{apps,libs}/*/src/**/*.{ts,tsx}'],
    extends: [typescript.configs.strictTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/no-confusing-void-expression': 'off',
      '@typescript-eslint/no-unused-vars': [
        'error',
        { ignoreRestSiblings: true, ignoreUsingDeclarations: true },
      ],
      // Nest declares its options as classes and takes them as plain objects.
      '@typescript-eslint/no-unsafe-class-instance-assignment': 'off',
      '@typescript-eslint/no-extraneous-class': ['error', { allowWithDecorator: true }],
      '@typescript-eslint/restrict-template-expressions': ['error', { allowNumber: true }],
    },
  },
  {
    files: ['{apps,libs,test}/**/*.{js,ts,tsx}'],
    plugins: { '@nx': nx },
    rules: { '@nx/enforce-module-boundaries': ['error', { depConstraints }] },
  },
  {
    // Two of these drive a part that has no public face, and the third packs the agent as the build does.
    files: ['test/agent/backup.test.ts', 'test/service/born-offline.test.ts', 'test/laptop/product-disk.js'],
    rules: { '@nx/enforce-module-boundaries': 'off' },
  },
  { files: ['apps/dashboard/src/**/*.{ts,tsx}'], extends: [reactHooks.configs.flat.recommended] },
  { files: ['test/dashboard/**/*.js'], languageOptions: { globals: globals.browser } },
  forbid(
    ['apps/dashboard/src/**'],
    '^(node:|@keypad/(audit-model|protocol/node)$)',
    'The dashboard runs in a browser.',
  ),
  forbid(['libs/audit-model/src/**'], '^node:(?!buffer$)', 'The audit model does no I/O.'),
  forbid(['libs/volume/src/**'], '^node:(https?|net|tls)$', 'A volume gets its keys through KeySource.'),
  forbid(['libs/fuse/src/**'], '^(node:crypto|sodium-native)$', 'The FUSE layer knows no cryptography.'),
  prettier,
);
