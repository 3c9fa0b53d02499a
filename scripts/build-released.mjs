// Builds the released `superqueue/remote` from the history into build/released, for the tests in which
// its callers and workers meet today's.
import {buildSync} from 'esbuild';
import {execFileSync} from 'node:child_process';
import {mkdirSync} from 'node:fs';

const RELEASED = '874dccd';
const folder = 'build/released';

mkdirSync(folder, {recursive: true});
const input = execFileSync('git', ['archive', RELEASED, 'src', 'tsconfig.json'], {maxBuffer: 1e8});
execFileSync('tar', ['-x', '-C', folder], {input});
buildSync({
  entryPoints: [`${folder}/src/remote/index.ts`],
  outfile: `${folder}/remote.cjs`,
  bundle: true,
  packages: 'external',
  platform: 'node',
  logLevel: 'error',
});
