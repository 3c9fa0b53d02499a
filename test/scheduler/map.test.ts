import {getEventListeners} from 'node:events';
import {each, filter, map, Scheduler, TaskAbortedError} from '../../src';
import {
  advance,
  boom,
  counter,
  flush,
  gauge,
  never,
  range,
  sleep,
  throwBoom,
  track,
  useFakeTimers,
} from '../helpers';

useFakeTimers();

test('map keeps input order and undefined results, and passes the index', async () => {
  const result = track(
    map([30, 10, 20], (ms, index) => sleep(ms, index === 1 ? undefined : [ms, index])),
  );
  await advance(30);
  expect(result.value).toStrictEqual([[30, 0], undefined, [20, 2]]);
  expect(await map([], never)).toEqual([]);
  expect(await map(range(50), (n, index) => n + index, 2)).toEqual(range(50).map(n => n * 2));
});

test('filter keeps input order, and each keeps nothing', async () => {
  const kept = track(filter(new Set([30, 0, 15, 10]), ms => sleep(ms, ms % 10 === 0)));
  await advance(30);
  expect(kept.value).toEqual([30, 0, 10]);
  expect(await each([1], n => n)).toBeUndefined();
});

test('an array with an iterator of its own is read through that', async () => {
  const items = Object.assign([1, 2], {
    *[Symbol.iterator]() {
      yield 'own';
    },
  });
  expect(await map(items, item => item)).toEqual(['own']);
});

test.each([1, 2, 5, undefined])('an async source peaks at concurrency %p', async concurrency => {
  const meter = gauge();
  async function* items() {
    yield* range(40);
  }
  const result = track(map(items(), meter.work, {concurrency}));
  await advance(400);
  expect([meter.peak, result.value]).toEqual([concurrency ?? 40, range(40)]);
});

test('pulls only as slots free up', async () => {
  const source = counter();
  each(source, () => sleep(10), 3);
  await advance(25);
  expect(source.pulled).toBe(9);
});

test('does not hand a whole source to a rate-limited scheduler, yet uses all its budget', async () => {
  const scheduler = new Scheduler({rateLimit: {limit: 50, interval: 100}});
  const source = counter();
  each(source, never, {scheduler});
  await advance(100);
  expect([scheduler.active, source.pulled]).toEqual([100, 116]);
});

test('on a failure it stops, closes the source, aborts and waits for the rest', async () => {
  const source = counter();
  const signals = [];
  const result = track(
    map(
      source,
      async (n, _, {signal}) => {
        signals.push(signal);
        await sleep(n === 1 ? 10 : 50);
        throw n === 1 ? boom : new Error('later');
      },
      3,
    ),
  );
  await advance(10);
  expect([source.closed, result.state]).toEqual([true, 'pending']);
  expect(signals.map(signal => signal.aborted)).toEqual([true, false, true]);
  expect(signals[0].reason.cause).toBe(boom);
  await advance(40);
  expect([result.value, source.pulled]).toEqual([boom, 3]);
});

test('a source that throws is a failure like any other', async () => {
  async function* items() {
    yield 1;
    throw boom;
  }
  const result = track(
    map(items(), (_, __, {signal}) => sleep(10).then(() => signal.throwIfAborted())),
  );
  await advance(10);
  expect(result).toEqual({state: 'rejected', value: boom, at: 10});
});

test('a signal stops it, even on a source that is stuck, and is let go of', async () => {
  const controller = new AbortController();
  const {signal} = controller;
  await map([1], n => n, {signal});
  expect(getEventListeners(signal, 'abort')).toHaveLength(0);
  const stuck = {[Symbol.asyncIterator]: () => ({next: never, return: never})};
  const result = map(stuck, never, {signal});
  controller.abort('why');
  await flush();
  await expect(result).rejects.toMatchObject({name: 'TaskAbortedError', cause: 'why'});
  await expect(map([1], throwBoom, {signal})).rejects.toThrow(TaskAbortedError);
});

test('takes retries, key and cost, and shares a scheduler', async () => {
  const scheduler = new Scheduler({rateLimit: {limit: 6, interval: 100, weighted: true}});
  const starts = [];
  const options = {scheduler, retries: 1, retryDelay: 10, key: n => n % 2, cost: n => n};
  const result = track(
    map(
      [1, 3, 2],
      (n, _, {attempt}) => (
        starts.push([n, Date.now()]),
        n === 1 && attempt === 1 ? throwBoom() : n
      ),
      options,
    ),
  );
  await advance(100);
  expect(starts).toEqual([
    [1, 0],
    [2, 0],
    [1, 10],
    [3, 100],
  ]);
  expect([result.value, scheduler.stats.retries]).toEqual([[1, 3, 2], 1]);
});

test('map gives one result per item of an array that changes length meanwhile', async () => {
  const [growing, shrinking] = [[1], [1, 2, 3]];
  expect(await map(growing, n => (n < 3 && growing.push(n + 1), n), 1)).toEqual([1, 2, 3]);
  expect(await map(shrinking, n => (shrinking.pop(), n), 1)).toEqual([1, 2]);
});

test('each item has its own timeout and attempts, with the defaults of its moment', async () => {
  const scheduler = new Scheduler({timeout: 100});
  const work = (ms, i, {attempt}) => (i === 2 && (scheduler.timeout = 10), sleep(ms, attempt));
  const attempts = track(map([60, 60, 60, 5], work, {scheduler, concurrency: 1}));
  await advance(200);
  expect([attempts.value, jest.getTimerCount()]).toEqual([[1, 1, 1, 1], 0]);
  scheduler.timeout = 100;
  const late = track(map([60, 60, 60, 60], work, {scheduler, concurrency: 1}));
  await advance(300);
  expect(late.value).toMatchObject({timeout: 10});
});
