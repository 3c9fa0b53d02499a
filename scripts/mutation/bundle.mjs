// Bundles the tests that run in-process into one Mocha file, the quick ones first.
import {buildSync} from 'esbuild';
import {readdirSync} from 'node:fs';

/** These reload modules, start processes, or take many seconds for each mutant. */
const LEFT_OUT = /(polyfills|clients|worlds)\.test/;

const inFolder = folder =>
  readdirSync(folder, {recursive: true})
    .filter(name => name.endsWith('.test.ts') && !LEFT_OUT.test(name))
    .map(name => `./${folder}/${name}`);
const files = ['test/support', 'test/host', 'test/http', 'test/scheduler', 'test/stream'].flatMap(
  inFolder,
);
files.push('./test/bad-input.test.ts', ...inFolder('test/properties'));
files.push('./test/p-queue/p-queue.test.ts');

// No other test reaches src/http on its own account, and without them a run takes minutes instead of hours.
const chosen = process.env.FOLDERS === 'http' ? inFolder('test/http') : files;
const suites = chosen.map(file => `describe('${file}', () => void require('${file}'));`);
buildSync({
  stdin: {
    contents: `require('./scripts/mutation/globals.mjs');${suites.join('')}`,
    resolveDir: '.',
  },
  bundle: true,
  keepNames: true,
  platform: 'node',
  target: 'node20',
  external: ['expect', 'jest-mock', '@jest/fake-timers', 'fast-check', '@sinonjs/fake-timers'],
  outfile: 'build/mutation.cjs',
});
