// Stryker's Jest runner reloads every test file for every mutant and cannot stop at the first
// failure, which takes hours. So the same tests are bundled and run by Mocha.
import {readdirSync, readFileSync} from 'node:fs';

const FOLDERS = process.env.FOLDERS ?? 'scheduler/pace,scheduler/engine,scheduler/clients,http';
const BLOCK_LINES = 12;
// With EVERY=4 it takes every fourth block of lines, as a sample, and FROM=1 takes another one.
const [every, from] = [Number(process.env.EVERY ?? 1), Number(process.env.FROM ?? 0)];

const files = FOLDERS.split(',')
  .flatMap(folder =>
    readdirSync(`src/${folder}`, {recursive: true}).map(name => `src/${folder}/${name}`),
  )
  .filter(name => name.endsWith('.ts'))
  .sort();
const blocks = files.flatMap(name => {
  const length = Math.ceil(readFileSync(name, 'utf8').split('\n').length / BLOCK_LINES);
  return Array.from({length}, (_, i) => `${name}:${i * BLOCK_LINES + 1}-${(i + 1) * BLOCK_LINES}`);
});

export default {
  testRunner: 'mocha',
  buildCommand: 'node scripts/mutation/bundle.mjs',
  mochaOptions: {spec: ['build/mutation.cjs']},
  mutate: every === 1 ? files : blocks.filter((_, i) => i % every === from),
  reporters: ['progress-append-only', 'json', 'html', 'clear-text'],
  clearTextReporter: {reportMutants: false, reportTests: false},
  concurrency: 2,
  timeoutMS: 3000,
  testRunnerNodeArgs: ['--max-old-space-size=1000'],
};
