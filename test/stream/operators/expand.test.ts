import {Scheduler, Superqueue, TaskAbortedError} from '../../../src';
import {
  advance,
  boom,
  counter,
  range,
  sleep,
  sorted,
  throwBoom,
  track,
  useFakeTimers,
} from '../../helpers';

useFakeTimers();

const same = value => value;
/** The children of n in a binary tree of the numbers below `size`. */
const tree = size => n => [2 * n + 1, 2 * n + 2].filter(child => child < size);

test('follows what it finds, and ends by itself', async () => {
  const found = Superqueue.from([0]).expand(async n => n, {next: tree(100)});
  expect(sorted(await found.collect())).toEqual(range(100));
});

test('takes each id once, from the input too, and 1 is not "1"', async () => {
  const found = Superqueue.from([1, 1, '1']).expand(same, {next: () => new Set([1, 2]), id: same});
  expect(await found.collect()).toEqual([1, '1', 2]);
});

test('a result of undefined leads nowhere, and `next` may return nothing', async () => {
  const next = jest.fn(n => (n < 3 ? [n + 1, -1] : undefined));
  const found = Superqueue.from([1]).expand(n => (n < 0 ? undefined : n), {next});
  expect([await found.collect(), next.mock.calls.flat()]).toEqual([
    [1, 2, 3],
    [1, 2, 3],
  ]);
});

test('stays open while its input does', async () => {
  const seeds = new Superqueue();
  const done = track(seeds.expand(same, {next: tree(3)}).collect());
  seeds.push(0);
  await advance(10);
  expect(done.state).toBe('pending');
  seeds.end();
  await advance(0);
  expect(done.value).toEqual([0, 1, 2]);
});

test('keys see the whole frontier, so a slow host holds up no other', async () => {
  const pages = [...range(600).map(n => `slow/${n}`), ...range(400).map(n => `${n % 40}/${n}`)];
  const key = url => url.split('/')[0];
  const endedAt = {};
  const crawl = Superqueue.from(['index'])
    .expand(url => sleep(key(url) === 'slow' ? 100 : 10, url), {
      scheduler: new Scheduler({concurrency: 100, keyConcurrency: 2}),
      next: url => (url === 'index' ? pages : []),
      key,
    })
    .consume(url => (endedAt[key(url)] = Date.now()));
  await advance(40_000);
  await crawl;
  expect([endedAt[0], endedAt[39], endedAt.slow]).toEqual([60, 60, 30_010]);
});

describe.each([undefined, n => n % 3])('with the key %p', key => {
  test('a slow reader holds it back, and leaving stops an endless one', async () => {
    const fn = jest.fn(same);
    for await (const n of Superqueue.from([0]).expand(fn, {next: tree(Infinity), key})) {
      await advance(10);
      if (n > 5) break;
    }
    expect(fn.mock.calls.length).toBeLessThan(50);
  });

  test('an endless input is read only so far ahead', async () => {
    const source = counter();
    const found = Superqueue.from(source).expand(n => sleep(100, n), {next: () => [], key});
    const done = track(found.discard());
    await advance(10);
    expect(source.pulled).toBeLessThan(50);
    found.cancel();
    await advance(100);
    expect([done.value instanceof TaskAbortedError, source.closed]).toEqual([true, true]);
  });
});

test.each([
  ['the callback', n => (n === 1 ? throwBoom() : n), {}],
  ['next', same, {next: n => (n === 1 ? throwBoom() : tree(7)(n))}],
  ['id', same, {id: n => (n === 1 ? throwBoom() : n)}],
])('an error of %s fails the stage, or with onError skips that value', async (_, fn, options) => {
  const start = more =>
    Superqueue.from([0])
      .expand(fn, {next: tree(7), ...options, ...more})
      .collect();
  await expect(start()).rejects.toBe(boom);
  const onError = jest.fn();
  expect(sorted(await start({onError}))).toEqual([0, 2, 5, 6]);
  expect(onError.mock.calls).toEqual([[boom, 1]]);
});

test.each([
  [undefined, '`options`'],
  [{}, '`next`'],
  [{next: () => 'page/2'}, '`next()`'],
  [{next: async () => []}, 'a promise'],
  [{next: () => [], id: () => ({})}, '`id()`'],
  [{next: () => [], depth: 2}, '`depth`'],
])('bad options are named: %j', (options, message) =>
  expect((async () => Superqueue.from([0]).expand(same, options).collect())()).rejects.toThrow(
    message,
  ),
);
