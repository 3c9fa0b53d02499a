// Builds the released commits from the history into build/released/COMMIT, one file for each entry
// point, for the tests and benchmarks in which they meet today's code.
import {buildSync} from 'esbuild';
import {execFileSync, spawnSync} from 'node:child_process';
import {cpSync, existsSync, mkdirSync, writeFileSync} from 'node:fs';

for (const commit of ['874dccd', 'a9775c8']) {
  if (spawnSync('git', ['cat-file', '-e', `${commit}^{commit}`]).status !== 0) {
    console.error(
      `This needs the released commit ${commit}, which is not in this clone's history.\n` +
        'Use a full clone, or in a shallow one run: git fetch --unshallow',
    );
    process.exit(1);
  }
  const folder = `build/released/${commit}`;
  mkdirSync(folder, {recursive: true});
  const input = execFileSync('git', ['archive', commit, 'src', 'tsconfig.json'], {maxBuffer: 1e8});
  execFileSync('tar', ['-x', '-C', folder], {input});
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
  const cwd = 'build/released/a9775c8';
  if (!existsSync(`${cwd}/dist`)) {
    const input = execFileSync('git', ['archive', 'a9775c8', 'package.json', 'scripts/build.mjs']);
    execFileSync('tar', ['-x'], {cwd, input});
    execFileSync(process.execPath, ['scripts/build.mjs'], {cwd});
  }
  cpSync('build/bench', `${cwd}/bench`, {recursive: true});
}
