// Runs the smoke program against the packed package on Node 20 and 24, Bun, Deno and Chromium, hands
// a journal from each to the next, and checks that no bundle is over its budget. CHROMIUM names the browser's command.
// With `--sizes` it checks only the bundles.
import {buildSync} from 'esbuild';
import assert from 'node:assert/strict';
import {execFile, spawn} from 'node:child_process';
import {once} from 'node:events';
import {readFileSync, writeFileSync} from 'node:fs';
import {createServer} from 'node:http';
import {join} from 'node:path';
import {promisify} from 'node:util';
import {gzipSync} from 'node:zlib';
import {pack, project, run, runtime, scratch} from './packed.mjs';

/** The most that each bundle may weigh in kB, minified and then gzipped. Optional peers are left out. */
const BUDGETS = [
  ['{Scheduler}', 'superqueue', 70, 23],
  ['{map}', 'superqueue', 56, 19],
  ['*', 'superqueue', 133, 44],
  ['*', 'superqueue/p-queue', 84, 28],
  ['*', 'superqueue/p-queue/9', 84, 28],
  ['*', 'superqueue/p-queue/10', 86, 28],
  ['*', 'superqueue/http', 124, 44],
  ['*', 'superqueue/journal', 23, 9],
  ['*', 'superqueue/budget', 25, 10],
  ['*', 'superqueue/remote', 122, 42],
];

const tarball = pack();
const empty = project('empty', tarball);

const bundle = (contents, platform = 'browser') =>
  buildSync({
    stdin: {contents, resolveDir: empty},
    bundle: true,
    minify: true,
    format: 'esm',
    platform,
    conditions: ['module'],
    external: ['bullmq', 'ioredis', 'libsql'],
    write: false,
    metafile: true,
  });

for (const [path, entry] of Object.entries(
  JSON.parse(readFileSync('package.json', 'utf8')).exports,
))
  assert(
    !entry.module || BUDGETS.some(row => row[1] === `superqueue${path.slice(1)}`),
    `${path} has no budget`,
  );

for (const [names, entry, ...budgets] of BUDGETS) {
  // `export *` would leave out a default export.
  const {outputFiles, metafile} = bundle(
    `export ${names === '*' ? '* as all' : names} from '${entry}'`,
    /journal|budget|remote/.test(entry) ? 'node' : 'browser',
  );
  const inputs = Object.entries(Object.values(metafile.outputs)[0].inputs);
  const hasStreams = inputs.some(
    ([path, input]) => path.includes('/stream/') && input.bytesInOutput > 0,
  );
  assert.equal(hasStreams, names === '*' && entry === 'superqueue');
  const sizes = [outputFiles[0].contents, gzipSync(outputFiles[0].contents)].map(
    bytes => bytes.length / 1000,
  );
  const fits = sizes.every((size, i) => size <= budgets[i]);
  const [minified, gzipped] = sizes.map((size, i) => `${size.toFixed(1)} of ${budgets[i]} kB`);
  console.log(
    `${names} from ${entry}: ${minified} minified, ${gzipped} gzipped: ${fits ? 'ok' : 'OVER BUDGET'}`,
  );
  if (!fits) process.exitCode = 1;
}

assert.doesNotMatch(
  bundle(`export {httpOptions} from 'superqueue/http'`).outputFiles[0].text,
  /idempotency-key/,
);
if (process.argv.includes('--sizes')) process.exit();

const paths = new Map();
const pathOf = (source, command) =>
  paths.get(source) ?? paths.set(source, runtime(source, command)).get(source);

// The README's first sample, saved and run as it says.
const [, file, command, sample] = readFileSync('README.md', 'utf8').match(
  /Save this as `(.*?)` and run `node (.*?)`[^]*?```js\n([^]*?)```/,
);
writeFileSync(join(empty, file), sample);
for (const source of ['node@20', 'node@22', 'node@24'])
  assert.equal(
    run(empty, pathOf(source, 'node'), command),
    sample.match(/(?<=\/\/ => ).*/g).join('\n'),
  );
console.log('README: ok');

const folder = project('user', tarball, 'libsql');
/** The arguments of journal.mjs, and the calls it must make after the runtimes before it. */
const journals = {
  'node@20': [['10'], 20],
  'node@24': [['15'], 10],
  'bun@1': [['17', 'json'], 2],
  'deno@2': [['18', 'json'], 1],
};

const page = `<script>
  const report = text => fetch('/report?' + encodeURIComponent(text));
  console.log = report;
  onerror = report;
  onunhandledrejection = event => report(event.reason);
</script><script type="module" src="/smoke.js"></script>`;
const script = bundle(`import './smoke.mjs'`).outputFiles[0].text;
const server = createServer((request, response) => {
  const [path, query] = request.url.split('?');
  if (path === '/moved') return response.writeHead(302, {location: '/large'}).end();
  if (path === '/large') return response.end('x'.repeat(1e6));
  if (path === '/report') server.emit('report', decodeURIComponent(query));
  response.setHeader('Content-Type', path === '/smoke.js' ? 'text/javascript' : 'text/html');
  response.end(path === '/smoke.js' ? script : page);
}).listen(0, '127.0.0.1');
await once(server.unref(), 'listening');
const origin = `http://127.0.0.1:${server.address().port}`;

for (const [source, command, ...args] of [
  ['node@20', 'node'],
  ['node@24', 'node'],
  ['bun@1', 'bun'],
  [
    'deno@2',
    'deno',
    'run',
    '--no-lock',
    '--allow-read',
    '--allow-write',
    '--allow-sys',
    '--allow-net=127.0.0.1',
  ],
]) {
  const path = pathOf(source, command);
  const smoke = await promisify(execFile)(path, [...args, 'smoke.mjs', origin], {
    cwd: folder,
    timeout: 60_000,
  });
  assert.equal(smoke.stdout, 'ok\n');
  const [journalArgs, calls] = journals[source];
  assert.equal(run(folder, path, ...args, 'journal.mjs', ...journalArgs), String(calls));
  console.log(`${command} ${run(folder, path, '--version').match(/\d[\d.]+/)}: ok`);
}

const browser = spawn(
  process.env.CHROMIUM ?? 'chromium',
  [
    ...['--headless', '--disable-gpu', '--disable-quic', '--no-first-run', '--disable-sync'],
    ...['--disable-background-networking', '--disable-component-update'],
    '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1',
    `--user-data-dir=${join(scratch, 'chromium')}`,
    ...(process.getuid?.() === 0 ? ['--no-sandbox'] : []), // It does not start as root otherwise.
    origin,
  ],
  {stdio: 'ignore'},
);
try {
  const [report] = await once(server, 'report', {signal: AbortSignal.timeout(120_000)});
  assert.equal(report, 'ok');
  console.log('chromium: ok');
} finally {
  server.close().closeAllConnections();
  if (browser.kill()) await once(browser, 'exit');
}
