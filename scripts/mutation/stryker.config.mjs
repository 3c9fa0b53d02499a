// Stryker's Jest runner reloads every test file for every mutant and cannot stop at the first
// failure, which takes hours. So the same tests are bundled and run by Mocha.
import {readdirSync} from 'node:fs';

const files = ['support', 'host', 'scheduler', 'stream']
  .flatMap(folder =>
    readdirSync(`src/${folder}`, {recursive: true}).map(name => `src/${folder}/${name}`),
  )
  .filter(name => name.endsWith('.ts'))
  .sort();
// With EVERY=4 it takes every fourth file, as a sample.
const every = Number(process.env.EVERY ?? 1);

export default {
  testRunner: 'mocha',
  buildCommand: 'node scripts/mutation/bundle.mjs',
  mochaOptions: {spec: ['build/mutation.cjs']},
  mutate: files.filter((_, i) => i % every === 0),
  reporters: ['progress-append-only', 'json', 'html', 'clear-text'],
  clearTextReporter: {reportMutants: false, reportTests: false},
  concurrency: 2,
  timeoutMS: 3000,
  testRunnerNodeArgs: ['--max-old-space-size=1000'],
};
