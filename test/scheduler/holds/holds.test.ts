// When it waits, it says why.

import {adaptive, map, Scheduler, showProgress, Superqueue} from '../../../src';
import {httpOptions, limitedFetch} from '../../../src/http';
import {advance, flush, range, sleep, useGlobals} from '../../helpers';
import {api, get, now, seeded, useClock, windowOf} from '../../http/fetch/api';

useClock();
const setGlobals = useGlobals();
afterEach(() => void jest.restoreAllMocks());
const noop = () => {};
const refusal = (status, wait?) => () => Promise.reject({status, headers: {'retry-after': wait}});
const fill = (scheduler, count, fn = noop, options?) =>
  range(count).forEach(() => scheduler.add(fn, options).catch(noop));

function watched(scheduler) {
  const events = [];
  scheduler.on('hold', hold => events.push({...hold, at: now()}));
  return events;
}

describe.each([1, 10])('with times %d-fold', scale => {
  const ms = 6000 * scale;
  const rateLimit = {limit: 2, interval: ms};

  test.each([
    ['pause()', {}, it => fill(it.pause(), 5), {reason: 'paused', cause: 'pause() was called'}],
    ['pauseFor()', {}, it => fill(it.pauseFor(ms), 5), {reason: 'paused', leftMs: ms - 2000}],
    [
      'the pause of a key',
      {},
      it => fill(it.pauseFor(ms, 'a'), 5, noop, {key: 'a'}),
      {reason: 'paused', key: 'a', leftMs: ms - 2000},
    ],
    [
      'a rate limit',
      {rateLimit},
      it => fill(it, 7),
      {reason: 'rateLimit', leftMs: ms - 2000, cause: `2 in ${ms} ms`},
    ],
    [
      'that of a key',
      {keyRateLimit: rateLimit},
      it => fill(it, 7, noop, {key: 0}),
      {reason: 'rateLimit', key: 0, leftMs: ms - 2000},
    ],
    [
      'a retry delay',
      {retries: 1, retryDelay: ms},
      it => fill(it, 5, () => Promise.reject(new RangeError('?secret'))),
      {reason: 'retryDelay', leftMs: ms - 2000, cause: 'RangeError'},
    ],
    [
      'Retry-After',
      httpOptions(),
      it => fill(it, 5, refusal(429, ms / 1000)),
      {reason: 'retryAfter', leftMs: ms - 2000, cause: `HTTP 429, Retry-After: ${ms / 1000}`},
    ],
  ])('%s is one hold, and one event', async (_, options, begin, expected) => {
    const scheduler = new Scheduler(options);
    const events = watched(scheduler);
    begin(scheduler);
    await advance(2000);
    const {holds} = scheduler.snapshot();
    expect(holds).toMatchObject([{waiting: 5, heldMs: 2000, ...expected}]);
    expect(JSON.stringify(holds)).not.toContain('null');
    expect(events).toMatchObject([{reason: expected.reason, at: 'leftMs' in expected ? 0 : 1000}]);
  });

  test('a hold that lets tasks through is announced once, when it has lasted a second', async () => {
    const scheduler = new Scheduler({rateLimit: {limit: 1, interval: 200 * scale}});
    const events = watched(scheduler);
    for (const round of [1, 2]) {
      fill(scheduler, 50);
      await advance(8000 * scale);
      expect(scheduler.snapshot().holds).toMatchObject([{heldMs: 8000 * scale}]);
      await advance(8000 * scale);
      expect([events.length, scheduler.snapshot().holds, jest.getTimerCount()]).toEqual([
        round,
        [],
        0,
      ]);
    }
  });
});

test('busy slots and short holds are not announced', async () => {
  const scheduler = new Scheduler({concurrency: 1});
  const events = watched(scheduler);
  fill(scheduler.pauseFor(900), 5, () => sleep(2000));
  await advance(3000);
  expect([events, scheduler.snapshot().holds]).toEqual([[], []]);
});

test('an outage and a pace name the error', async () => {
  const scheduler = new Scheduler({...httpOptions(), concurrency: 10});
  const events = watched(scheduler);
  fill(scheduler, 500, () => (now() > 1000 ? refusal(503)() : sleep(100)));
  await advance(20_000);
  expect(scheduler.snapshot().holds[0]).toMatchObject({reason: 'outage', cause: 'HTTP 503'});
  expect(events.filter(({reason}) => reason === 'outage')).toHaveLength(1);
});

test.each([5, 50, 500])(
  'an outage stays one hold when all %d tasks have become retries',
  async count => {
    const scheduler = new Scheduler({...httpOptions(), concurrency: 100});
    const events = watched(scheduler);
    await Promise.all([scheduler.add(noop), advance(1000)]);
    fill(scheduler, count, refusal(503), {retries: 20});
    await advance(2000);
    for (const second of range(100, 2)) {
      const {holds} = scheduler.snapshot();
      expect(holds.reduce((sum, {waiting}) => sum + waiting, 0)).toBeLessThanOrEqual(count);
      for (const {reason, heldMs} of holds.filter(({reason}) => reason !== 'retryDelay'))
        expect([reason, Math.round(heldMs / 1000)]).toEqual(['outage', second]);
      await advance(1000);
    }
    expect(events.filter(({reason}) => reason === 'outage')).toHaveLength(1);
  },
);

test('the ten largest of many held keys are listed, and each is announced', async () => {
  const scheduler = new Scheduler();
  const events = watched(scheduler);
  for (const key of range(200))
    fill(scheduler.pauseFor(9000, key), 1 + ((key * 37) % 200), noop, {key});
  await advance(1000);
  expect(scheduler.snapshot().holds.map(({waiting}) => waiting)).toEqual(range(10, 191).reverse());
  expect(events).toHaveLength(200);
});

test('a stage has its own holds, and counts the values that it has looked at', async () => {
  const scheduler = new Scheduler({concurrency: 4}).pauseFor(9000, 'a');
  const stage = (key, count) => {
    const queue = Superqueue.from(range(count)).upipe(() => sleep(1e6), {
      scheduler,
      key: () => key,
    });
    return (queue.discard(), queue);
  };
  const [held, busy] = [stage('a', 7), stage('b', 3)];
  await advance(1000);
  const hold = {reason: 'paused', key: 'a', waiting: 7, leftMs: 8000};
  expect([held.snapshot()[1].holds, scheduler.snapshot().holds]).toMatchObject([[hold], [hold]]);
  expect(busy.snapshot()[1].holds).toBeUndefined();
});

test('a task behind the values of a stage, whose key is free, is held by keyOrder', async () => {
  const [reason, scheduler] = ['keyOrder', new Scheduler({concurrency: 4})];
  const [events, queue] = [watched(scheduler), Superqueue.fromArray(range(10))];
  queue.consume(() => sleep(1e6), {scheduler, concurrency: 1, key: n => n % 3});
  await advance(5000);
  expect(scheduler.snapshot().holds).toEqual([]);
  fill(scheduler, 2, noop, {key: 1});
  await advance(3000);
  expect(scheduler.snapshot().holds).toMatchObject([{reason, key: 1, waiting: 2, heldMs: 3000}]);
  expect(events).toMatchObject([{reason, at: 6000}]);
});

test.each([
  ['slots', {concurrency: 1}, undefined],
  ['keys', {}, () => 'k'],
])('the display says when other tasks have the %s of a stage', async (_, options, key) => {
  const [scheduler, write] = [new Scheduler(options), jest.fn()];
  fill(scheduler, 1, () => sleep(1e6), {key: 'k'});
  const results = Superqueue.from(range(50)).upipe(noop, {scheduler, key});
  results.discard();
  const stop = showProgress(results, {output: {write}});
  await advance(20_000);
  stop();
  expect(write.mock.calls.at(-1)[0]).toContain('upipe: waits for slots or keys that other tasks');
});

test.each([
  [429, 'pace'],
  [503, 'outage'],
])('a server that answers only %d holds tasks by %s', async (status, reason) => {
  const scheduler = new Scheduler(httpOptions());
  fill(scheduler, 50, () => Promise.reject({status, headers: {}}));
  await advance(5000);
  expect(scheduler.snapshot().holds[0]).toMatchObject({reason, cause: `HTTP ${status}`});
});

test('the display names a call that hangs without the query of its id', async () => {
  const [scheduler, write] = [new Scheduler(), jest.fn()];
  fill(scheduler, 1, () => sleep(1e6), {id: 'page #7 at http://me:secret@a.test/b?key=secret'});
  await advance(9000);
  showProgress(scheduler, {output: {write}})();
  expect(write.mock.calls[0][0]).toContain('! page #7 at http://a.test/b has run for 9s');
});

test('limitedFetch names the origin whose announced limit is used up, on a host without process', async () => {
  setGlobals({process: undefined});
  const fetch = limitedFetch({fetch: api(windowOf(5, 900_000)).fetch});
  const events = watched(fetch.scheduler);
  range(12).forEach(() => get(fetch, '/login'));
  await advance(1000);
  const hold = {reason: 'announced', key: 'http://api.test', waiting: 7};
  expect([fetch.scheduler.snapshot().holds, events]).toMatchObject([[hold], [hold]]);
});

test('no query, header or body reaches a hold, an id or the display, and no text moves the cursor', async () => {
  const evil = 'secret\x1b[2J\nforged';
  const headers = {'retry-after': '60', 'x-ratelimit-resource': 'secret'};
  const fetch = limitedFetch({
    fetch: async url =>
      url.includes('a.test')
        ? new Response(evil, {status: 429, statusText: 'secret', headers})
        : Promise.reject(
            Object.assign(new Error('x\x1b[2J\nforged'), {code: 'ECONNRESET', name: evil}),
          ),
  });
  const [seen, write] = [watched(fetch.scheduler), jest.fn()];
  fetch.scheduler.on('retry', (_, task) => seen.push(task));
  const stop = showProgress(fetch.scheduler, {output: {write}});
  for (const n of range(20))
    fetch(`http://me:secret@${'ab'[n % 2]}.test/\x1b\n?secret`, {
      headers: {authorization: 'secret'},
    }).catch(noop);
  await advance(4000);
  stop();
  const {holds} = fetch.scheduler.snapshot();
  expect(holds.map(({cause}) => cause)).toEqual(
    expect.arrayContaining(['ECONNRESET', 'HTTP 429, Retry-After: 60']),
  );
  expect(JSON.stringify([seen, holds, write.mock.calls])).not.toMatch(/secret|u001b/);
  expect(write.mock.calls[0][0]).toMatch(/^\P{Cc}*\n$/u);
});

test('the display of an outage leaves out the message of its error, which may quote a query', async () => {
  const [scheduler, write] = [new Scheduler(httpOptions()), jest.fn()];
  const error = new Error('request to http://api.test/?key=secret failed');
  fill(scheduler, 20, () => Promise.reject(Object.assign(error, {code: 'ECONNREFUSED'})));
  await advance(4000);
  showProgress(scheduler, {output: {write}})();
  expect(write.mock.calls[0][0]).toMatch(/! outage for 4s: ECONNREFUSED\n$/);
  expect(write.mock.calls[0][0]).not.toContain('secret');
});

const SEEDS = range(Number(process.env.RUNS ?? 60), Number(process.env.SEED ?? 0));

test.each(SEEDS)(
  'a task that waits beside a free slot is explained, and leftMs is true: %d',
  async seed => {
    const random = seeded(seed);
    jest.spyOn(Math, 'random').mockImplementation(seeded(-seed));
    const limit = () =>
      random.pick(undefined, {limit: random.pick(1, 5), interval: random.pick(100, 3000)});
    const pushback = error => error.wait;
    const scheduler = new Scheduler({
      concurrency: random.pick(1, 3, 50),
      keyConcurrency: 1000,
      rateLimit: limit(),
      keyRateLimit: limit(),
      retries: random.pick(0, 3, 8),
      retryDelay: random.pick(0, 50, 2000),
      pace: random.pick(undefined, adaptive({pushback}), adaptive({pushback, perKey: true})),
    });
    const [failing, starts, promises] = [random.pick(0.1, 0.5, 1), [], []];
    const work = key => async () => {
      starts.push({at: now(), key});
      await sleep(random.pick(0, 30, 700));
      if (random() < failing) throw {wait: random.pick(true, true, 500, 7000, false)};
    };
    const keyOf = () => random.pick(undefined, 'a', 'b');
    for (let step = 0; step < 60; step++) {
      const key = keyOf();
      random.pick(
        noop,
        () => fill(scheduler, random.pick(1, 4), work(key), {key, priority: random.pick(0, 1)}),
        () => map(range(3), work(key), {scheduler, key: () => key}).catch(noop),
        () => random() < 0.2 && scheduler.pauseFor(random.pick(100, 4000), key),
        () => (random() < 0.1 ? scheduler.pause() : scheduler.resume()),
      )();
      await jest.advanceTimersByTimeAsync(random.pick(0, 10, 900));
      await flush();
      const {size, active, concurrency, blockedBy, holds} = scheduler.snapshot();
      if (size > 0 && active < concurrency && blockedBy !== 'concurrency')
        expect(holds).not.toEqual([]);
      for (const {waiting, heldMs} of holds)
        expect([waiting > 0, heldMs >= 0 && heldMs <= now()]).toEqual([true, true]);
      // These hold all that they name, where the others may hold only some retries.
      for (const {reason, key, leftMs} of holds)
        if (leftMs !== undefined && /paused|rateLimit/.test(reason))
          promises.push({key, from: starts.length, until: now() + leftMs - 1});
      const soonest = Math.min(...holds.map(({leftMs}) => leftMs ?? 0));
      if (holds.length === 0 || active > 0 || soonest < 2) continue;
      // Left alone, nothing starts before the soonest is over, and then something has changed.
      const count = starts.length;
      await jest.advanceTimersByTimeAsync(soonest - 2);
      expect(starts.length).toBe(count);
      await jest.advanceTimersByTimeAsync(3);
      expect(scheduler.snapshot().holds.filter(({leftMs}) => leftMs === 0)).toEqual([]);
    }
    for (const {key, from, until} of promises)
      expect(starts.slice(from).filter(it => it.at < until && (key ?? it.key) === it.key)).toEqual(
        [],
      );
    await scheduler.close({abort: true});
  },
);
