// Builds the released commits from the history into build/released/COMMIT, one file for each entry
// point, for the tests and benchmarks in which they meet today's code.
import {buildSync} from 'esbuild';
import {execFileSync} from 'node:child_process';
import {cpSync, existsSync, writeFileSync} from 'node:fs';
import {extract, RELEASES} from './released/history.mjs';

for (const commit of RELEASES) {
  const folder = `build/released/${commit}`;
  extract(commit, ['src', 'tsconfig.json'], folder);
  // One bundle for all entry points, so that they share their classes.
  const entries = ['.', 'http', 'remote', 'budget', 'journal'].filter(entry =>
    existsSync(`${folder}/src/${entry}/index.ts`),
  );
  const getters = entries.map(
    entry =>
      `get ${entry === '.' ? 'core' : entry}() { return require('./src/${entry}/index.ts'); }`,
  );
  writeFileSync(`${folder}/all.js`, `module.exports = {${getters.join(', ')}};`);
  buildSync({
    entryPoints: [`${folder}/all.js`],
    outfile: `${folder}/index.cjs`,
    bundle: true,
    packages: 'external',
    platform: 'node',
    logLevel: 'error',
  });
}

// With --bench: the last release as its own build makes it, with today's benchmark inside that package.
if (process.argv.includes('--bench')) {
  const commit = RELEASES.at(-1);
  const cwd = `build/released/${commit}`;
  if (!existsSync(`${cwd}/dist`)) {
    extract(commit, ['package.json', 'scripts'], cwd);
    execFileSync(process.execPath, ['scripts/build.mjs'], {cwd});
  }
  cpSync('build/bench', `${cwd}/bench`, {recursive: true});
}
