// Runs the packed package where timers cannot be trusted: on workerd, and under the fake timers of
// node:test and Vitest.
import {buildSync} from 'esbuild';
import assert from 'node:assert/strict';
import {readFileSync, writeFileSync} from 'node:fs';
import {createRequire} from 'node:module';
import {join} from 'node:path';
import {pack, project, run, runtime} from './packed.mjs';

const folder = project('hosts', pack(), 'miniflare@4.20260426.0', 'vitest@2');

for (const node of [process.execPath, runtime('node@24', 'node')]) {
  assert.match(
    run(folder, node, '--no-warnings', '--test-reporter=tap', 'node-test.mjs'),
    /pass 8/,
  );
}
console.log('node:test: ok');
assert.match(run(folder, 'npx', 'vitest', 'run', '--no-color'), /7 passed/);
console.log('Vitest: ok');

const {Miniflare, Response} = createRequire(join(folder, 'index.js'))('miniflare');
const [sample] = readFileSync('docs/hosts.md', 'utf8').match(
  /export async function inTurn[^]*?^}/m,
);
writeFileSync(join(folder, 'in-turn.ts'), sample);
const script = buildSync({
  entryPoints: [join(folder, 'worker.mjs')],
  bundle: true,
  format: 'esm',
  write: false,
}).outputFiles[0].text;

for (const [compatibilityDate, ...compatibilityFlags] of [
  ['2026-04-01', 'nodejs_compat'],
  ['2025-01-01'],
]) {
  let refusals = 2;
  // It answers every request that the worker makes.
  const outboundService = async request =>
    request.method === 'GET'
      ? new Response(new Uint8Array(600_000), {headers: {'content-length': '600000'}})
      : new Response(await request.text(), {status: refusals-- > 0 ? 429 : 200});
  const options = {compatibilityDate, compatibilityFlags, cf: false, host: '127.0.0.1'};
  Object.assign(options, {outboundService, r2Buckets: ['BUCKET']});
  // It warns of the promise that `abandon` leaves behind.
  const handleRuntimeStdio = (...streams) => streams.forEach(stream => stream.resume());
  const worker = new Miniflare({modules: true, script, handleRuntimeStdio, ...options});
  try {
    const origin = await worker.ready;
    const get = async path =>
      (await fetch(new URL(path, origin), {signal: AbortSignal.timeout(10_000)})).text();
    const together = paths => Promise.all(paths.map(get));
    for (const path of ['add', 'adapter']) {
      for (let i = 0; i < 150; i++) assert.equal(await get(path), 'ok');
    }
    for (let i = 0; i < 10; i++) assert.equal(await get('limited'), 'ok');
    for (const path of ['map', 'pipeline']) {
      for (let i = 0; i < 6; i++)
        assert.deepEqual(await together(Array(5).fill(path)), Array(5).fill('60'));
    }
    for (const kind of ['Scheduler', 'PQueue']) {
      const answers = await together([100, 1500, 1500, 1500].map(ms => `timed/${kind}/${ms}`));
      assert.match(answers.join(), /^false(,(Task)?TimeoutError){3}$/);
    }
    for (const path of ['aborted', 'turns', 'turns']) {
      assert.deepEqual(await together(Array(7).fill(path)), Array(7).fill('true'));
    }
    assert.deepEqual([await get('store'), await get('retry'), refusals], ['600000', 'hello', -1]);
    assert.deepEqual([await get('abandon'), await get('single')], ['ok', 'ok']);
    console.log(`workerd ${compatibilityDate} ${compatibilityFlags}: ok`);
  } finally {
    await worker.dispose();
  }
}
