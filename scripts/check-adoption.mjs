// Checks that the packed package fits into projects that exist: beside older peers, and under webpack.
import {buildSync} from 'esbuild';
import assert from 'node:assert/strict';
import {writeFileSync} from 'node:fs';
import {createRequire} from 'node:module';
import {join} from 'node:path';
import {promisify} from 'node:util';
import {pack, project, run} from './packed.mjs';

const tarball = pack();
const bare = project('bare', tarball, 'webpack@5');
const webpack = promisify(createRequire(join(bare, 'index.js'))('webpack'));

/** Returns the path of a bundle that was built without a warning. */
async function bundle(context, entry) {
  const output = {path: join(context, 'out'), filename: `${entry}.cjs`};
  const stats = await webpack({
    mode: 'production',
    target: 'node',
    context,
    entry: `./${entry}`,
    output,
    optimization: {minimize: false},
    ignoreWarnings: [/supports-color/], // Of a package that ioredis 5 uses.
  });
  assert.ok(!stats.hasErrors() && !stats.hasWarnings(), stats.toString());
  return join(output.path, output.filename);
}

const OUTCOMES = {
  '': /^ok$/,
  '/http': /^ok$/,
  '/p-queue': /^ok$/,
  '/p-queue/9': /^ok$/,
  '/p-queue/10': /^ok$/,
  '/journal': /^ok$/,
  '/budget': /not installed. Run: npm install ioredis/,
  '/remote': /not installed. Run: npm install (bullmq )?ioredis/,
};
const outcomeOf = (folder, load) =>
  run(folder, 'node', '-p', `try { ${load}; 'ok' } catch (error) { error.message }`);

for (const [entry, outcome] of Object.entries(OUTCOMES)) {
  writeFileSync(
    join(bare, 'entry.mjs'),
    `import * as all from 'superqueue${entry}'; globalThis.all = all;`,
  );
  assert.match(
    outcomeOf(bare, `require(${JSON.stringify(await bundle(bare, 'entry.mjs'))})`),
    outcome,
  );
}
console.log('webpack without the optional peers: ok');

buildSync({
  entryPoints: ['bench/redis-server.ts'],
  outfile: 'build/redis-server.mjs',
  bundle: true,
  platform: 'node',
  format: 'esm',
});
const {RedisServer} = await import('../build/redis-server.mjs');
const redis = await new RedisServer().start();
try {
  const five = project('five', 'ioredis@5', 'bullmq@5');
  run(five, 'npm', 'install', '--loglevel=error', tarball);
  assert.equal(run(five, 'node', 'redis.mjs', `${redis.connection.port}`), 'ok');
  console.log('Beside ioredis and bullmq 5: ok');

  writeFileSync(
    join(five, 'entry.mjs'),
    `import {sharedBudget} from 'superqueue/budget'; console.log(typeof sharedBudget);`,
  );
  const alone = join(bare, 'alone.cjs');
  run(five, 'cp', await bundle(five, 'entry.mjs'), alone);
  assert.equal(run(bare, 'node', alone), 'function');
  console.log('webpack bundles a peer that is installed: ok');

  const options = {
    bundle: true,
    platform: 'node',
    format: 'esm',
    external: ['ioredis'],
    write: false,
  };
  assert.match(
    buildSync({entryPoints: [join(five, 'entry.mjs')], ...options}).outputFiles[0].text,
    /from "ioredis"/,
  );
  console.log('esbuild leaves an external peer alone: ok');
} finally {
  await redis.remove();
}

const four = project('four', 'ioredis@4');
run(four, 'npm', 'install', '--loglevel=error', tarball);
assert.equal(outcomeOf(four, `require('superqueue')`), 'ok');
assert.match(outcomeOf(four, `require('superqueue/budget')`), /ioredis, in a later version/);
console.log('Beside ioredis 4: ok');
