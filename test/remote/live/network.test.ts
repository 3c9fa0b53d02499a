// A network that is slow, or goes silent at any moment. SEED gives other moments.

import {setTimeout as sleep} from 'node:timers/promises';
import {seeded} from '../../../bench/jobs/virtual-time';
import {map, Scheduler} from '../../../src';
import {sharedBudget} from '../../../src/budget';
import {range, sorted} from '../../helpers';
import {startProxy} from './proxy';
import {admin, caller, cleanUps, redis, server, setUp, startCluster, until} from './world';

const same = value => value;

function budgeted(connection, rateLimit) {
  const budget = sharedBudget('api', {connection, rateLimit});
  cleanUps.push(budget.close);
  return new Scheduler({budget});
}
const startsOf = (scheduler, count) =>
  Promise.all(range(count).map(() => scheduler.add(() => performance.now())));

/** The least time in which `limit` + 1 starts were made. */
function tightest(times, limit) {
  const all = sorted(times);
  return Math.min(...all.slice(limit).map((time, i) => time - all[i]));
}

describe('behind a proxy', () => {
  beforeEach(() => setUp());

  test('a budget, a caller and a worker get past connections that never answer', async () => {
    const silentAt = (...indexes) =>
      startProxy(redis.connection, {
        fateOf: index => indexes.includes(index) && {kind: 'silent', after: 0},
      });
    // The worker's fifth connection is the one that BullMQ waits on.
    const [forBudget, forCaller, forWorker] = await Promise.all([
      silentAt(0),
      silentAt(0, 1),
      silentAt(0, 1, 4),
    ]);
    const worker = server(same, {connection: forWorker.connection});
    const call = caller({connection: forCaller.connection});
    const [result] = await Promise.all([
      call(7),
      startsOf(budgeted(forBudget.connection, {limit: 5, interval: 100}), 5),
    ]);
    await until(() => worker.isHealthy);
    expect([result, await call(8)]).toEqual([7, 8]);
  });

  test('idle connections that are dropped in silence are replaced, and nothing rejects', async () => {
    const {connection, silenceAll} = await startProxy(redis.connection);
    const heard = [];
    const handler = (n, {signal}) =>
      n === 'hang'
        ? (heard.push('start'), sleep(1e6, 0, {signal}).catch(() => heard.push('abort')))
        : n;
    server(handler, {connection, concurrency: 10});
    const [call, scheduler] = [
      caller({connection, unreachableMs: 10_000}),
      budgeted(connection, {limit: 500, interval: 100}),
    ];
    const controller = new AbortController();
    call('hang', controller);
    await Promise.all([until(() => heard.length > 0), startsOf(scheduler, 1)]);
    silenceAll();
    controller.abort();
    const [results, starts] = await Promise.all([map(range(200), call), startsOf(scheduler, 200)]);
    expect([results, starts.length]).toEqual([range(200), 200]);
    await until(() => heard.includes('abort'));
  });

  test.each([
    [50, 1, 40],
    [50, undefined, 40],
    [500, 1, 4],
    [5, 1, 40],
  ])(
    'a budget of %d a second with burst %s, twice %d ms from Redis, gives 80%',
    async (limit, burst, delayMs) => {
      const {connection} = await startProxy(redis.connection, {delayMs});
      const scheduler = budgeted(connection, {limit, interval: 1000, burst});
      const times = await startsOf(scheduler, 5 * limit + 1);
      expect(tightest(times, limit)).toBeGreaterThanOrEqual(999);
      expect(times.at(-1) - times[limit]).toBeLessThan(4000 / 0.8);
      if (burst) expect(tightest(times, limit / 5)).toBeGreaterThan(150);
    },
  );

  test.each(range(2, 2 * Number(process.env.SEED ?? 0)))(
    'under random delays, stalls and drops no limit is passed and no call lost, seed %d',
    async seed => {
      const random = seeded(seed);
      const fateOf = () => ({
        kind: ['silent', 'drop', 'drop', 'stall'][Math.floor(random() * 4)],
        after: Math.floor(2000 ** random()) - 1,
        ms: 4000 * random(),
      });
      const bad = async () =>
        (await startProxy(redis.connection, {delayMs: Math.floor(10 * random()), fateOf}))
          .connection;
      const handled = [];
      const rateLimit = {limit: 40, interval: 500};
      for (const connection of [await bad(), await bad()])
        server(n => (handled.push(performance.now()), sleep(5, n)), {
          connection,
          concurrency: 8,
          rateLimit,
          rerunAfterMs: 10_000,
        });
      const calls = [caller({connection: await bad()}), caller({connection: await bad()})];
      const schedulers = [budgeted(await bad(), rateLimit), budgeted(await bad(), rateLimit)];
      const [results, starts] = await Promise.all([
        Promise.all(calls.map(call => map(range(100), call, 20))),
        Promise.all(schedulers.map(scheduler => startsOf(scheduler, 150))),
      ]);
      expect(results).toEqual([range(100), range(100)]);
      for (const times of [handled, starts.flat()])
        expect(tightest(times, 40)).toBeGreaterThanOrEqual(495);
    },
  );
});

test('a caller that is given one node of a cluster is told what to pass', async () => {
  const {nodes} = await startCluster();
  for (const {options} of nodes) {
    const call = caller({connection: `redis://127.0.0.1:${options.port}`, unreachableMs: 1000});
    await expect(call(1)).rejects.toThrow('`new Cluster([url])`');
  }
});

test.each([800, 4000])('calls wait while their cluster slot takes %d ms to move', async ms => {
  const {nodes, cluster: connection} = await startCluster();
  const runs = [];
  await server(n => (runs.push(n), sleep(2, n)), {connection, concurrency: 20}).ready;
  const results = map(range(2000), caller({connection}), 200);
  await until(() => runs.length > 200);
  const slot = await nodes[0].cluster('KEYSLOT', '{test}');
  const [from, to] = [0, 1].map(step => nodes[(Math.floor(slot / 5462) + step) % 3]);
  const [fromId, toId] = await Promise.all([from, to].map(node => node.cluster('MYID')));
  await to.cluster('SETSLOT', slot, 'IMPORTING', fromId);
  await from.cluster('SETSLOT', slot, 'MIGRATING', toId);
  const pauseMs = ms / Math.ceil((await from.cluster('COUNTKEYSINSLOT', slot)) / 20);
  for (
    let keys;
    (keys = await from.cluster('GETKEYSINSLOT', slot, 20)).length > 0;
    await sleep(pauseMs)
  )
    await from.migrate('127.0.0.1', to.options.port, '', 0, 5000, 'REPLACE', 'KEYS', ...keys);
  for (const node of new Set([to, from, ...nodes]))
    await node.cluster('SETSLOT', slot, 'NODE', toId);
  expect(await results).toEqual(range(2000));
  expect(runs).toHaveLength(2000);
});

test('a worker sends no result that was cut short, but does send one that never took its signal', async () => {
  await setUp();
  const started = [];
  const handler = async (takesSignal, context) => (
    started.push(takesSignal && context.signal),
    sleep(500, 'result')
  );
  server(handler, {concurrency: 2, rateLimit: {limit: 100, interval: 100}});
  const results = [true, false].map(takesSignal =>
    caller()(takesSignal).catch(error => error.name),
  );
  await until(() => started.length === 2);
  // As their callers would call them off, who would then not look at the reply.
  for (const id of await admin.lrange('bull:test:active', 0, -1))
    await admin.publish('bull:test:superqueue:cancel', id);
  expect(await Promise.all(results)).toEqual(['TaskAbortedError', 'result']);
});
