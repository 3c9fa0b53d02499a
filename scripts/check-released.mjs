// npm run test:released -- [release] [pattern of files]
//
// Runs the public tests of each release against today's build, and compiles its type tests against today's types.
// A file that several releases share runs once. Without arguments, one that today's tests still have is left to them.
import {spawnSync} from 'node:child_process';
import {existsSync, readdirSync, readFileSync, rmSync, writeFileSync} from 'node:fs';
import {createRequire} from 'node:module';
import {availableParallelism} from 'node:os';
import {resolve} from 'node:path';
import {stripVTControlCharacters as plain} from 'node:util';
import exceptions from '../test/released/exceptions.mjs';
import {extract, RELEASES} from './released/history.mjs';
import {suitesOf} from './released/suites.mjs';

const require = createRequire(import.meta.url);
const args = process.argv.slice(2);
const named = RELEASES.filter(release => args.includes(release));
const releases = named.length > 0 ? named : RELEASES;
const pattern = new RegExp(args.filter(arg => !named.includes(arg)).join('|'));
/** Inside the package, so that `superqueue` is today's build for the programs that tests start. */
const FOLDER = `build/released-tests/${process.pid}`;
process.on('exit', () => rmSync(FOLDER, {recursive: true, force: true}));

/** Jest passes these to each module, which saves a slow look-up in its sandbox at every use. */
const BUILT_INS = [
  'Math',
  'Number',
  'Infinity',
  'Object',
  'Array',
  'Map',
  'Set',
  'Promise',
  'Symbol',
];

const skipped = exceptions.filter(({isSkipped}) => isSkipped);

const node = (...args) => spawnSync(process.execPath, args, {encoding: 'utf8', maxBuffer: 1e9});

/** Returns the results of each suite by its digest. A result has a `test`, and a `message` if that failed. */
function runSuites(suites) {
  const distinct = [...new Map(suites.map(suite => [suite.digest, suite])).values()];
  if (distinct.length === 0) return new Map();
  for (const {path, code} of distinct) writeFileSync(path, code);
  const config = {
    rootDir: resolve(FOLDER),
    testRegex: '\\.test\\.js$',
    transform: {},
    sandboxInjectedGlobals: BUILT_INS,
  };
  const report = `${FOLDER}/report.json`;
  const {stderr} = node(
    require.resolve('jest/bin/jest'),
    ...['--config', JSON.stringify(config), '--testTimeout=120000', '--forceExit'],
    `--testNamePattern=^(?!.*(${skipped.map(({test}) => test.source).join('|')}))`,
    ...[`--maxWorkers=${availableParallelism()}`, '--json', '--outputFile', report],
  );
  if (!existsSync(report)) throw new Error(`Jest gave no report:\n${stderr.slice(-3000)}`);
  const {testResults} = JSON.parse(readFileSync(report, 'utf8'));
  return new Map(
    distinct.map(({digest, path}) => {
      const {assertionResults, status, message} = testResults.find(({name}) => name === path);
      const results = assertionResults.map(({fullName, status, failureMessages}) => ({
        test: fullName,
        message: status === 'failed' ? plain(failureMessages.join('\n')) : undefined,
      }));
      // Jest gives a fault outside the tests, such as one in loading the file or in `afterAll`, only as text.
      const [, outside] = message.split(/.*Test suite failed to run.*/);
      if (outside || (status === 'failed' && results.every(each => each.message === undefined)))
        results.push({test: '(the file itself)', message: outside ?? message});
      return [digest, results];
    }),
  );
}

/** An error is named by its line of the type test. */
function compile(release, files) {
  const root = `${FOLDER}/${release}`;
  const compilerOptions = {strict: true, target: 'es2022', module: 'node16', types: ['node']};
  writeFileSync(`${root}/tsconfig.json`, JSON.stringify({compilerOptions, files}));
  const tsc = require.resolve('typescript/bin/tsc');
  const {status, stdout, stderr} = node(tsc, '-p', root, '--noEmit', '--skipLibCheck');
  const errors = [...stdout.matchAll(/^.*?(test\/\S+)\((\d+),\d+\): (.*(?:\n .*)*)/gm)];
  if (status !== 0 && errors.length === 0) throw new Error(`tsc failed:\n${stdout}${stderr}`);
  return errors.map(([, file, line, message]) => {
    const test = readFileSync(`${root}/${file}`, 'utf8').split('\n')[line - 1].trim();
    return {release, file, test, message};
  });
}

const matches = (text, end) => (end instanceof RegExp ? end.test(text) : text.endsWith(end));
const covers = (exception, {release, file}) =>
  exception.releases.includes(release) && matches(file, exception.file);
const excuses = (exception, failure) =>
  covers(exception, failure) &&
  (exception.message?.test(failure.message) ?? true) &&
  matches(failure.test, exception.test);

/** Leaves out the stack, and the lines of a difference that are the same. */
function print({release, file, test, message}) {
  const noise = /^- Expected/m.test(message) ? /^(\s|$)/ : /^\s*(at |$)/;
  const lines = message
    .trim()
    .split('\n')
    .filter(line => !noise.test(line))
    .slice(0, 10)
    .map(line => `    ${line.slice(0, 160)}`);
  console.log([`FAIL ${release} ${file}: ${test.slice(0, 200)}`, ...lines].join('\n'));
}

const todays = new Set(args.length > 0 ? [] : (await suitesOf('.')).map(({digest}) => digest));
const [suites, results] = [[], []];
for (const release of releases) {
  const root = `${FOLDER}/${release}`;
  extract(release, ['src', 'test', 'bench'], root);
  const chosen = (await suitesOf(root)).filter(({file}) => pattern.test(file));
  // A file with an exception runs in any case: it may fail only because its internals are the release's.
  const changed = chosen.filter(
    ({file, digest}) =>
      !todays.has(digest) || exceptions.some(each => covers(each, {release, file})),
  );
  suites.push(...changed.map(suite => ({...suite, release})));
  const typeTests = readdirSync(`${root}/test/package/fixtures`)
    .map(name => `test/package/fixtures/${name}`)
    .filter(file => file.endsWith('.mts') && pattern.test(file));
  if (typeTests.length > 0)
    results.push(...typeTests.map(file => ({release, file})), ...compile(release, typeTests));
  console.log(
    `${release}: ${typeTests.length} type tests, ${changed.length} test files, ` +
      `and ${chosen.length - changed.length} that are left to npm test`,
  );
}
const byDigest = runSuites(suites);
for (const {release, file, digest} of suites)
  results.push(...byDigest.get(digest).map(result => ({release, file, ...result})));
if (results.length === 0) throw new Error(`No release or test file matches ${args.join(' ')}`);

const failures = results.filter(({message}) => message !== undefined);
const breaks = failures.filter(failure => !exceptions.some(each => excuses(each, failure)));
const stale = exceptions
  .filter(({isSkipped}) => !isSkipped)
  .flatMap(each => each.releases.map(release => ({...each, releases: [release]})))
  .filter(each => args.length === 0 || results.some(result => covers(each, result)))
  .filter(each => !failures.some(failure => excuses(each, failure)));

breaks.forEach(print);
for (const {releases, file, test} of stale)
  console.log(`STALE ${releases} ${file}: no failure matches the exception ${test}`);
console.log(
  `${results.length - failures.length} passed, ${failures.length - breaks.length} excepted, ` +
    `${breaks.length} failed, ${stale.length} stale exceptions`,
);
process.exitCode = breaks.length + stale.length > 0 ? 1 : 0;
