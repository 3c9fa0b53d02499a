import {each, filter, map, Scheduler, showProgress, Superqueue} from '../../../src';
import {advance, boom, counter, gauge, range, sleep, track, useFakeTimers} from '../../helpers';

useFakeTimers();

/** 8 hosts with 50 values each, sorted by host. */
const values = range(400);
const key = n => Math.floor(n / 50);

test.each([
  ['consume', fn => Superqueue.from(values).buffer(1000).consume(fn, {key, concurrency: 8})],
  ['opipe', fn => Superqueue.from(values).buffer(1000).opipe(fn, {key, concurrency: 8}).discard()],
  ['map', fn => map(values, fn, {key, concurrency: 8})],
  ['each without a limit', fn => each(values, fn, {key})],
  ['filter', fn => filter(values, fn, {key, concurrency: 8})],
])('%s keeps a slot busy for every key, each in order', async (_, start) => {
  const meter = gauge(10);
  const starts = [];
  const done = track(start(n => (starts.push(n), meter.work(n))));
  await advance(1000);
  expect([meter.peak, done.state, done.at]).toEqual([8, 'resolved', 500]);
  expect(starts.sort((a, b) => key(a) - key(b))).toEqual(values);
});

test('map looks no further than it has to', async () => {
  const looked = jest.fn(n => n);
  track(map(range(10_000), () => sleep(10), {key: looked, concurrency: 8}));
  await advance(0);
  expect(looked.mock.calls.length).toBeLessThanOrEqual(8 + 16);
});

test('a stage looks no further than its buffer, and says when that idles its slots', async () => {
  const source = counter(400);
  const queue = Superqueue.from(source).buffer(40);
  const done = track(queue.consume(() => sleep(10), {key, concurrency: 8, name: 'fetch'}));
  await advance(1);
  const write = jest.fn();
  showProgress(queue, {output: {write}})();
  expect(queue.snapshot()[1]).toMatchObject({received: 48, running: 1, needsLookahead: true});
  expect(write.mock.calls[0][0]).toContain('fetch has idle slots');
  queue.buffer(1000);
  await advance(1);
  expect(queue.snapshot()[1]).toMatchObject({received: 400, running: 8});
  expect(queue.snapshot()[1].needsLookahead).toBeUndefined();
  await advance(1000);
  expect(done.at).toBe(501);
});

test('keys that wait for their own rate leave the slots to the others', async () => {
  const scheduler = new Scheduler({concurrency: 2, keyRateLimit: {limit: 1, interval: 1000}});
  const starts = track(map(range(200), () => Date.now(), {scheduler, key: n => n >> 1}));
  await advance(1000);
  expect(starts.value).toEqual(range(200).map(n => (n % 2) * 1000));
});

test('what is read ahead neither fills a shared scheduler nor expires in it', async () => {
  const scheduler = new Scheduler({maxSize: 30, maxWait: 100});
  const done = track(map(range(1000), () => sleep(10), {scheduler, key: () => 'one'}));
  await advance(5);
  expect(scheduler.size).toBe(0);
  await advance(10_000);
  expect(done.state).toBe('resolved');
});

test('a slow reader holds it back, even one that needs the same keys and slot', async () => {
  const scheduler = new Scheduler({concurrency: 1});
  const first = Superqueue.from(values)
    .buffer(1000)
    .upipe(n => n, {scheduler, key});
  const done = track(first.consume(() => sleep(10), {scheduler, key}));
  await advance(100);
  expect(first.size()).toBeLessThan(40);
  await advance(4000);
  expect(done.state).toBe('resolved');
});

test('a failure drops what was read ahead', async () => {
  const fn = jest.fn(n => sleep(10).then(() => n === 0 && Promise.reject(boom)));
  const done = track(Superqueue.from(values).buffer(1000).consume(fn, {key, concurrency: 8}));
  await advance(1000);
  expect([done.value, fn.mock.calls.length]).toEqual([boom, 8]);
});
