import js from '@eslint/js';
import {defineConfig} from 'eslint/config';
import globals from 'globals';
import ts from 'typescript-eslint';

/** Keeps the layers of src/ apart, and Node's modules out of the core. */
const mayNotImport = (folder, ...layers) => ({
  files: [`src/${folder}/**`],
  rules: {
    'no-restricted-imports': [
      'error',
      {patterns: ['node:*', ...layers.map(layer => `**/${layer}/*`)]},
    ],
  },
});

export default defineConfig(
  {ignores: ['dist', 'build', 'coverage', 'reports', '.stryker-tmp']},
  js.configs.recommended,
  ts.configs.recommended,
  {
    languageOptions: {globals: globals.node},
    rules: {'@typescript-eslint/no-unused-vars': ['error', {argsIgnorePattern: '^_'}]},
  },
  {
    files: ['src/**', 'examples/**/*.mts', 'bench/**/*.{ts,mts}'],
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', {allowExpressions: true}],
    },
  },
  mayNotImport('errors', 'scheduler', 'stream', 'p-queue', 'remote'),
  mayNotImport('scheduler', 'stream', 'p-queue', 'remote'),
  mayNotImport('stream', 'p-queue', 'remote'),
  mayNotImport('p-queue', 'stream', 'remote'),
);
