// Each release, and today's code, writes a journal and job envelopes on each version of Node.
// Today's code must then read all of them whole, on each version. Run build-released.mjs first.
import {buildSync} from 'esbuild';
import {mkdirSync, readdirSync} from 'node:fs';
import {join, resolve} from 'node:path';
import {run, runtime, scratch} from './packed.mjs';

const RELEASES = ['874dccd', 'a9775c8', '65245dc'];
const STORED = 'test/package/stored.mjs';

/** Envelopes are not public, so they come from the source. Inside the package, so that libsql is found. */
function bundle(name, folder) {
  const outfile = resolve(`build/stored/${name}.cjs`);
  const files = ['remote/envelope.ts'];
  if (readdirSync(`${folder}/src`).includes('journal')) files.push('journal/index.ts', 'index.ts');
  buildSync({
    stdin: {
      contents: files.map(file => `export * from './src/${file}';`).join('\n'),
      resolveDir: resolve(folder),
    },
    outfile,
    bundle: true,
    packages: 'external',
    platform: 'node',
    logLevel: 'error',
  });
  return outfile;
}

const writers = {
  ...Object.fromEntries(RELEASES.map(name => [name, bundle(name, `build/released/${name}`)])),
  today: bundle('today', '.'),
};
const nodes = [20, 22, 24].map(major => [
  major,
  major === Number.parseInt(process.versions.node)
    ? process.execPath
    : runtime(`node@${major}`, 'node'),
]);

const folder = join(scratch, 'stored');
mkdirSync(folder);
for (const [major, node] of nodes)
  for (const [name, library] of Object.entries(writers))
    run('.', node, '--no-warnings', STORED, 'write', library, join(folder, `${name}-on-${major}`));

const written = readdirSync(folder)
  .filter(file => file.endsWith('.json'))
  .map(file => join(folder, file.slice(0, -'.json'.length)));
for (const [major, node] of nodes)
  console.log(
    `Node ${major}:`,
    run('.', node, '--no-warnings', STORED, 'read', writers.today, ...written),
  );
