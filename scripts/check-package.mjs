// Checks the package's metadata and types, and installs it from a tarball and from a git URL.
import assert from 'node:assert/strict';
import {copyFileSync, mkdirSync, readFileSync, writeFileSync} from 'node:fs';
import {dirname, join, resolve} from 'node:path';
import {pathToFileURL} from 'node:url';
import {pack, project, run, runtime, scratch} from './packed.mjs';

const P_QUEUE_USERS = ['p-queue-9.mts', 'p-queue-10.mts'];
const compilers = [
  resolve('node_modules/.bin/tsc'),
  runtime('typescript@5', 'tsc'),
  runtime('typescript@7', 'tsc'),
];

function typeCheck(folder, mode, ...args) {
  const resolution = [
    '--module',
    mode === 'bundler' ? 'preserve' : mode,
    '--moduleResolution',
    mode,
  ];
  for (const tsc of compilers)
    run(folder, tsc, '--noEmit', '--strict', '--target', 'es2022', ...resolution, ...args);
}

const tarball = pack();
console.log(run('.', 'npx', 'publint', '--strict', tarball));
console.log(run('.', 'npx', 'attw', '--format', 'ascii', tarball));

for (const [name, source] of [
  ['tarball', tarball],
  ['git', `git+${pathToFileURL('.')}`],
]) {
  const folder = project(name, source);
  assert.equal(run(folder, 'node', 'smoke.mjs'), 'ok');

  for (const entry of ['', '/p-queue', '/p-queue/9', '/p-queue/10']) {
    const sameClasses = `import('superqueue${entry}').then(imported => console.log(Object.entries(require('superqueue${entry}'))
      .every(([name, value]) => imported[name] === value && !/\\d$/.test(value.name))))`;
    assert.equal(run(folder, 'node', '-e', sameClasses), 'true', entry);
  }

  const withoutPeers = `import('superqueue/remote').catch(error => console.log(error.message))`;
  assert.match(run(folder, 'node', '-e', withoutPeers), /npm install bullmq ioredis/);

  assert.match(
    run(folder, 'node', '-e', withoutPeers.replace('remote', 'budget')),
    /npm install ioredis/,
  );

  const withoutSqlite = `require('superqueue/journal').openJournal('run.db').then(() => 'builtin', error => error.message).then(console.log)`;
  assert.match(
    run(folder, 'node', '-e', withoutSqlite),
    process.getBuiltinModule('node:sqlite') ? /builtin/ : /npm install libsql/,
  );

  // The types must hold with neither the optional peers nor Node's types installed.
  copyFileSync(join(folder, 'types.mts'), join(folder, 'types.cts'));
  typeCheck(folder, 'node16', 'types.mts', 'types.cts', ...P_QUEUE_USERS);
  typeCheck(folder, 'node16', '--exactOptionalPropertyTypes', 'p-queue-10.mts');
  console.log(`Installed from ${name}: ok`);
}

const typed = project('typed', tarball, 'bullmq', 'ioredis', '@types/node@20');
copyFileSync(join(typed, 'entries.mts'), join(typed, 'entries.cts'));
for (const mode of ['bundler', 'nodenext']) {
  typeCheck(typed, mode, '--skipLibCheck', 'entries.mts', 'entries.cts', 'types.mts');
  console.log(`Types under ${mode}: ok`);
}

typeCheck(typed, 'nodenext', '--skipLibCheck', '--lib', 'es2022', '--types', 'node', 'entries.mts');
console.log('Types without the DOM: ok');

const {devDependencies} = JSON.parse(readFileSync('package.json', 'utf8'));
const originals = project(
  'originals',
  ...['p-queue-9', 'p-queue-10'].map(name => `${name}@${devDependencies[name]}`),
);
for (const file of P_QUEUE_USERS.map(name => join(originals, name)))
  writeFileSync(file, readFileSync(file, 'utf8').replace('superqueue/p-queue/', 'p-queue-'));
typeCheck(originals, 'node16', ...P_QUEUE_USERS);
console.log("The programs of p-queue's users compile against p-queue too: ok");

// The recipe in docs/migrating.md, with its files as they stand there.
const host = join(scratch, 'override');
for (const [, path, content] of readFileSync('docs/migrating.md', 'utf8').matchAll(
  /^`([\w/.-]+)`:\n\n```\w+\n([^]*?)^```/gm,
)) {
  mkdirSync(dirname(join(host, path)), {recursive: true});
  writeFileSync(join(host, path), content);
}
run(host, 'npm', 'install', '--loglevel=error', tarball);
const replaced = `new (require('@slack/web-api').WebClient)().requestQueue instanceof require('superqueue/p-queue').default`;
assert.equal(run(host, 'node', '-p', replaced), 'true');
console.log('p-queue replaced under a dependency: ok');
