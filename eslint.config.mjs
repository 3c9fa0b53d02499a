import js from '@eslint/js';
import {defineConfig} from 'eslint/config';
import globals from 'globals';
import ts from 'typescript-eslint';

/** What each folder of src/ may import. Nothing imports an entry point. */
const BASE = ['errors', 'support', 'host', 'scheduler'];
const LAYERS = {
  errors: [],
  support: [],
  host: ['errors', 'support'],
  scheduler: ['errors', 'support', 'host'],
  stream: BASE,
  'p-queue': BASE,
  http: BASE,
  codec: [],
  journal: [...BASE, 'codec'],
  redis: BASE,
  budget: [...BASE, 'redis'],
  remote: [...BASE, 'codec', 'redis'],
};
/** The folders that may use Node's modules and timers, and optional peers. */
const SERVER_SIDE = ['codec', 'journal', 'redis', 'budget', 'remote'];

const HOST_GLOBALS = [
  ...['setTimeout', 'setInterval', 'setImmediate', 'queueMicrotask', 'MessageChannel'],
  ...['clearTimeout', 'clearInterval', 'clearImmediate'],
  ...['performance', 'process', 'require', 'globalThis', 'global', 'self', 'window'],
];
const message = 'Only src/host touches the runtime.';

function layer(folder, allowed) {
  const others = Object.keys(LAYERS).filter(each => each !== folder && !allowed.includes(each));
  const patterns = [
    {regex: `^(\\.\\./)+(${others.join('|')})/`, message: 'Imports run one way.'},
    {regex: '/scheduler/(?!index\\.js$)', message: 'Import the scheduler through its index.ts.'},
  ];
  const rules = {'no-restricted-imports': ['error', {patterns}]};
  if (!SERVER_SIDE.includes(folder)) {
    patterns.push({regex: '^(?!\\.|eventemitter3$)', message: 'The core runs on any host.'});
    if (folder !== 'host') {
      rules['no-restricted-globals'] = ['error', ...HOST_GLOBALS.map(name => ({name, message}))];
      rules['no-restricted-properties'] = ['error', {object: 'Date', property: 'now', message}];
    }
  }
  return {files: [`src/${folder}/**`], rules};
}

export default defineConfig(
  {ignores: ['dist', 'build', 'coverage', 'reports']},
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
  Object.entries(LAYERS).map(([folder, allowed]) => layer(folder, allowed)),
  {...layer('stream', BASE), files: ['src/index.ts']},
);
