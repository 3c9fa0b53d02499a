// Stryker's Jest runner reloads every test file for every mutant and cannot stop at the first
// failure, which takes hours. So the same tests are bundled and run by Mocha.
export default {
  testRunner: 'mocha',
  buildCommand: 'node scripts/mutation/bundle.mjs',
  mochaOptions: {spec: ['build/mutation.cjs']},
  mutate: ['src/{support,host,scheduler,stream}/**/*.ts'],
  reporters: ['progress-append-only', 'json', 'html', 'clear-text'],
  clearTextReporter: {reportMutants: false, reportTests: false},
  concurrency: 2,
  timeoutMS: 3000,
  testRunnerNodeArgs: ['--max-old-space-size=1000'],
};
