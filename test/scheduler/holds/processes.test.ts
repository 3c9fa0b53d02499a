// What a process prints of its own accord: the warning of a deadlock, and `NODE_DEBUG`.

import {node} from '../../package/run';

const PRELUDE = `
  const {map, Scheduler} = require('superqueue');
  const {limitedFetch} = require('superqueue/http');
  const never = () => new Promise(() => {});
  const sleep = ms => new Promise(resolve => setTimeout(resolve, ms));
  const list = length => Array.from({length}, (_, n) => n);
`;
const run = (code, NODE_DEBUG = '') =>
  node(['--expose-gc', '-e', PRELUDE + code], {env: {...process.env, NODE_DEBUG}});
const warnings = stderr => stderr.match(/\[SUPERQUEUE_DEADLOCK\].*/g) ?? [];

const nested = slots => `(() => {
  const scheduler = new Scheduler({concurrency: ${slots}});
  const outer = async () => (await sleep(1), map(list(5), n => n, {scheduler}));
  map(list(50), outer, {scheduler, id: n => 'page ' + n + '?secret'});
})();`;

test.concurrent.each([2, 20])('a map inside a map on %d slots warns once', async slots => {
  const {code, stderr} = await run(nested(slots));
  expect([code, warnings(stderr)]).toEqual([
    0,
    [expect.stringMatching(`waiting task.* behind ${slots} .*page 0, page 1.*map inside a map`)],
  ]);
  expect(stderr).not.toContain('secret');
});

test.concurrent.each([
  ['that has been collected', 0, `${nested(2)} sleep(50).then(gc).then(() => sleep(50))`],
  ['in a program that sets its status', 3, `${nested(2)} process.exitCode = 3`],
  ['beside another', 0, nested(2) + nested(3)],
  ['on a key', 0, `const s = new Scheduler(); s.add(() => s.add(never, {key: 1}), {key: 1})`],
])('a deadlock %s warns once', async (_, status, program) => {
  const {code, stderr} = await run(program);
  expect([code, warnings(stderr).length]).toEqual([status, 1]);
});

const STUCK = `const s = new Scheduler({concurrency: 1}); s.add(never); s.add(never);`;

test.concurrent.each([
  ['is paused', `${STUCK} s.pause()`],
  ['is closed', `${STUCK} s.close()`],
  ['is left by `process.exit()`', `${STUCK} process.exit()`],
  ['is cleared', `${STUCK} s.clear()`],
  ['has finished', `map(list(9), () => sleep(1), {scheduler: new Scheduler({concurrency: 2})})`],
  ['has nothing waiting', `new Scheduler().add(never)`],
  [
    'gets going again as the process is about to exit',
    `const s = new Scheduler({concurrency: 1}); s.add(() => new Promise(go => process.once('beforeExit', () => sleep(20).then(go)))); s.add(() => {})`,
  ],
])('a scheduler that %s says nothing', async (_, program) => {
  expect(await run(program)).toEqual({code: 0, stdout: '', stderr: ''});
});

test('watching for a deadlock keeps no scheduler alive', async () => {
  const {stdout} = await run(`
    const refs = list(100).map(() => { ${STUCK} return new WeakRef(s); });
    sleep(20).then(gc).then(() => console.log(refs.filter(ref => ref.deref()).length < 5));
  `);
  expect(stdout).toBe('true\n');
});

const REFUSED = `
  let count = 0;
  const refusal = {status: 429, statusText: 'secret', headers: {'retry-after': '1', cookie: 'secret'}};
  const fetch = limitedFetch({fetch: async () => new Response('secret', ++count <= 3 ? refusal : {})});
  for (const n of list(3)) fetch('http://me:secret@api.test/a?secret', {headers: {authorization: 'secret'}});
  let fails = true;
  new Scheduler({retries: 1, retryDelay: 0}).add(
    () => { if (fails) throw (fails = false, Object.assign(new Error('secret'), {name: 'x\\x1b[2J\\nforged'})); },
    {id: 'job\\x1b[2J\\nforged'},
  );
`;

test('NODE_DEBUG prints a line for each hold, change of pace and retry, and no secret', async () => {
  const {code, stderr} = await run(REFUSED, 'other,superqueue');
  const lines = stderr.trimEnd().split('\n');
  expect([code, lines.filter(line => !/^SUPERQUEUE \d+: \P{Cc}*$/u.test(line))]).toEqual([0, []]);
  expect(lines.filter(line => line.includes('GET http://api.test/a'))).toHaveLength(3);
  expect(stderr).toMatch(/retryAfter holds 3 of http:\/\/api.test \(HTTP 429, Retry-After: 1/);
  expect(stderr).toMatch(/pace of http:\/\/api.test is/);
  expect(stderr).not.toContain('secret');
});

test('without it nothing is printed', async () => {
  expect(await run(REFUSED, 'superqueue-other')).toEqual({code: 0, stdout: '', stderr: ''});
});
