// Checks the package's metadata and types, and installs it from a tarball and from a git URL.
import assert from 'node:assert/strict';
import {copyFileSync} from 'node:fs';
import {join} from 'node:path';
import {pathToFileURL} from 'node:url';
import {pack, project, run} from './packed.mjs';

const tarball = pack();
console.log(run('.', 'npx', 'publint', '--strict', tarball));
console.log(run('.', 'npx', 'attw', '--format', 'ascii', tarball));

for (const [name, source] of [
  ['tarball', tarball],
  ['git', `git+${pathToFileURL('.')}`],
]) {
  const folder = project(name, source);
  assert.equal(run(folder, 'node', 'smoke.mjs'), 'ok');

  const sameClasses = `Promise.all([import('superqueue'), import('superqueue/p-queue')]).then(([core, adapter]) =>
    console.log(core.Scheduler === require('superqueue').Scheduler, adapter.default === require('superqueue/p-queue').default))`;
  assert.equal(run(folder, 'node', '-e', sameClasses), 'true true');

  const withoutPeers = `import('superqueue/remote').catch(error => console.log(error.message))`;
  assert.match(run(folder, 'node', '-e', withoutPeers), /npm install bullmq ioredis/);

  // The types must hold with neither the optional peers nor Node's types installed.
  for (const file of ['types.mts', 'types.cts'])
    copyFileSync('test/package/fixtures/types.mts', join(folder, file));
  const tsc = join(process.cwd(), 'node_modules/.bin/tsc');
  run(
    folder,
    tsc,
    '--noEmit',
    '--strict',
    '--module',
    'node16',
    '--target',
    'es2022',
    'types.mts',
    'types.cts',
  );
  console.log(`Installed from ${name}: ok`);
}
