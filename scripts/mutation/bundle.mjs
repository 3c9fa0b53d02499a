// Has Stryker make the mutants, and bundles them with the tests that run in one process.
import {build} from 'esbuild';
import {readdirSync, readFileSync} from 'node:fs';
import {createRequire} from 'node:module';
import {dirname, resolve} from 'node:path';
import {pathToFileURL} from 'node:url';

// `npm run mutate` installs it there, apart from the project's own dependencies.
const stryker = createRequire(resolve('build/stryker/index.js'));
const {Instrumenter} = await import(
  pathToFileURL(stryker.resolve('@stryker-mutator/instrumenter'))
);

const TESTS = ['support', 'host', 'http', 'scheduler', 'stream', 'journal', 'properties'];
/** These reload modules, start processes, or take many seconds for each mutant. */
const LEFT_OUT = /(polyfills|clients|worlds|processes)\.test/;

const filesIn = path =>
  path.endsWith('.ts')
    ? [path]
    : readdirSync(path, {recursive: true})
        .filter(name => name.endsWith('.ts'))
        .map(name => `${path}/${name}`)
        .sort();

/** Stryker's own switches count every pass, which makes the tests several times slower. */
const withOurSwitches = (text, recordsCoverage) =>
  text
    .replace(/stryMutAct_9fa48\("(\d+)"\)/g, '(MUTATION.active === $1 && MUTATION.hit())')
    .replace(/stryCov_9fa48\(("[^)]+)\)/g, (_, ids) =>
      recordsCoverage ? `(${ids.replace(/"(\d+)"/g, 'MUTATION.reached[$1] = 1')})` : '0',
    );

/** A test for Node's runner, of the built package, becomes one for ours, of the source. */
const forOurRunner = path =>
  readFileSync(path, 'utf8')
    .replace('{mock, test}', '{mock}')
    .replace("import fc from 'fast-check'", "const fc = require('fast-check')")
    .replace(/from 'superqueue/g, "from '../../src");

/** The key stays the same when other lines of the file change. */
function describeMutants(mutants, sources) {
  const seen = new Map();
  return mutants.map(({id, fileName: file, location: {start, end}, replacement}) => {
    const lines = sources
      .get(file)
      .split('\n')
      .slice(start.line, end.line + 1);
    lines.push(lines.pop().slice(0, end.column));
    const original = lines.join('\n').slice(start.column);
    const text = [file, lines[0].trim(), original, replacement].join(' | ');
    seen.set(text, (seen.get(text) ?? 0) + 1);
    const key = `${text} | ${seen.get(text)}`;
    return {id: Number(id), key, file, line: start.line + 1, original, replacement};
  });
}

/** Writes `covering.cjs` and `running.cjs` to build/mutation, and returns the mutants. */
export async function bundle(paths) {
  const sources = new Map(paths.flatMap(filesIn).map(name => [name, readFileSync(name, 'utf8')]));
  const quiet = {debug() {}, info() {}, warn() {}, isDebugEnabled: () => false};
  const {files, mutants} = await new Instrumenter(quiet).instrument(
    [...sources].map(([name, content]) => ({name, content, mutate: true})),
    {plugins: null, excludedMutations: [], ignorers: []},
  );
  const mutated = new Map(files.map(({name, content}) => [resolve(name), content]));
  const suites = TESTS.flatMap(folder => filesIn(`test/${folder}`))
    .filter(name => name.endsWith('.test.ts') && !LEFT_OUT.test(name))
    .concat(
      'test/bad-input.test.ts',
      'test/p-queue/p-queue.test.ts',
      'test/remote/envelope.test.ts',
      'test/journal/values.mjs',
    )
    .map(file => `describe('${file}', () => void require('./${file}'));`);

  for (const name of ['covering', 'running']) {
    const load = ({path}) => ({
      loader: 'ts',
      contents: mutated.has(path)
        ? withOurSwitches(mutated.get(path), name === 'covering')
        : readFileSync(path, 'utf8').replaceAll('__dirname', JSON.stringify(dirname(path))),
    });
    function setup({onLoad}) {
      onLoad({filter: /\.ts$/}, load);
      onLoad({filter: /values\.mjs$/}, ({path}) => ({contents: forOurRunner(path)}));
    }
    await build({
      stdin: {contents: suites.join('\n'), resolveDir: '.'},
      plugins: [{name: 'mutants', setup}],
      bundle: true,
      packages: 'external',
      keepNames: true,
      platform: 'node',
      target: 'node20',
      supported: {'dynamic-import': false},
      logLevel: 'error',
      outfile: `build/mutation/${name}.cjs`,
    });
  }
  return describeMutants(mutants, sources);
}
