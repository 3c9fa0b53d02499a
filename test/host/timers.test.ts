import {createClock} from '@sinonjs/fake-timers';
import {Queue, Scheduler, Superqueue, TaskTimeoutError} from '../../src';
import {TimerQueue} from '../../src/host/timer-queue';
import PQueue from '../../src/p-queue';
import {advance, flush, never, range, throwBoom, track, useGlobals} from '../helpers';

const setGlobals = useGlobals();
afterEach(() => void jest.useRealTimers());

/** Timers that the library cannot tell from real ones, and a clock made from theirs by `skew`. */
function unknownHost(skew = time => time) {
  const clock = createClock(0);
  setGlobals({
    setTimeout: (callback, ms) => clock.setTimeout(callback, ms),
    clearTimeout: timer => clock.clearTimeout(timer),
    performance: {now: () => skew(clock.now)},
  });
  return clock;
}

test('timers fire in order, never early, and leave nothing behind', () => {
  jest.useFakeTimers({now: 0});
  const log = [];
  const timers = new TimerQueue(due => log.push(...[...due].map(name => `${name}@${Date.now()}`)));
  const cancelled = timers.set(5, 'cancelled');
  Object.entries({c: 30, a: 10.5, b: 10.5, never: Infinity}).forEach(([name, at]) =>
    timers.set(at, name),
  );
  timers.cancel(cancelled);
  jest.advanceTimersByTime(100);
  expect([log, jest.getTimerCount()]).toEqual([['a@11', 'b@11', 'c@30'], 0]);
});

test('equal timeouts that start together share a host timeout', () => {
  jest.useFakeTimers();
  track(new Scheduler({timeout: 50}).addAll(range(100).map(() => never)));
  expect(jest.getTimerCount()).toBe(1);
});

let creep = 0;
describe.each([
  ['stands still', () => 7],
  ['is real while the timers are not', () => (creep += 0.001)],
  ['runs backwards', time => -time],
])('with a clock that %s', (_, skew) => {
  test('timeouts, retries, rate limits and batches keep to the timers', async () => {
    const clock = unknownHost(skew);
    const at = {};
    const note = name => () => void (at[name] = clock.now);
    const timeouts = new Scheduler({timeout: 100});
    timeouts.add(never).catch(note('timeout'));
    new Queue().add(throwBoom, {retries: 2, retryDelay: 20}).catch(note('retries'));
    const rate = {limit: 1, interval: 1000};
    new Scheduler({rateLimit: rate}).addAll(range(3).map(() => note('rate')));
    new PQueue({intervalCap: 1, interval: 1000}).addAll(range(3).map(() => note('PQueue')));
    const queue = new Superqueue();
    queue.batch(9, {idleMs: 50}).consume(note('batch'));
    queue.push(1);
    await clock.tickAsync(90);
    timeouts.add(never).catch(note('later'));
    await clock.tickAsync(10_000);
    expect(at).toEqual({
      timeout: 100,
      later: 190,
      retries: 40,
      rate: 2000,
      PQueue: 2000,
      batch: 50,
    });
  });
});

test('a host timeout that comes a little early ends nothing early', async () => {
  let lag = 0;
  const clock = unknownHost(time => time - lag);
  const task = track(new Queue().add(never, {timeout: 100}));
  lag = 1.5;
  await clock.tickAsync(200);
  expect(task.at).toBe(100.5);
});

test.each([
  ['Scheduler', () => new Scheduler({rateLimit: {limit: 1, interval: 1000}})],
  ['PQueue', () => new PQueue({intervalCap: 1, interval: 1000})],
  ['a strict PQueue', () => new PQueue({intervalCap: 1, interval: 1000, strict: true})],
])('one %s serves tests that each install fake timers', async (_, make) => {
  const queue = make();
  for (let round = 0; round < 3; round++) {
    jest.useFakeTimers();
    const fn = jest.fn();
    queue.addAll([fn, fn]);
    await advance(2000);
    expect(fn).toHaveBeenCalledTimes(2);
    jest.useRealTimers();
  }
});

describe('after the host has dropped its timeouts', () => {
  beforeEach(() => void jest.useFakeTimers({now: 0}));

  test('a timer behind others still fires when those have fired or been cancelled', async () => {
    const fired = [];
    const timers = new TimerQueue(due => fired.push(...due));
    timers.set(timers.now() + 2000, 'last');
    await advance(1);
    jest.clearAllTimers();
    timers.set(timers.now() + 1, 'first');
    const second = timers.set(timers.now() + 5, 'second');
    jest.clearAllTimers();
    await advance(0);
    timers.renew();
    await advance(2);
    timers.cancel(second);
    await advance(2000);
    expect(fired).toEqual(['first', 'last']);
  });

  test('a later timeout does not depend on them', async () => {
    const scheduler = new Scheduler({timeout: 400});
    const first = track(scheduler.add(never));
    await advance(0);
    jest.clearAllTimers();
    const second = track(scheduler.add(never));
    await advance(400);
    expect([first.at, second.at]).toEqual([400, 400]);
  });

  test.each([
    ['a timeout', () => new Queue({timeout: 100}), never],
    ['a rate limit', () => new Queue({rateLimit: {limit: 1, interval: 50}}), () => 1],
    ['the timeout of a PQueue', () => new PQueue({concurrency: 1, timeout: 100}), never],
    ['the window of a PQueue', () => new PQueue({intervalCap: 1, interval: 50}), () => 1],
  ])('a task that waits behind %s still starts', async (_, make, fn) => {
    const queue = make();
    track(queue.addAll([fn, () => 1]));
    await advance(0);
    jest.clearAllTimers();
    const later = track(queue.add(() => 'ran'));
    await advance(200);
    expect(later).toMatchObject({value: 'ran', at: 100});
  });
});

test('a setTimeout that throws, as at the top level of a Worker, is made up for later', async () => {
  const queue = new Queue({timeout: 100});
  setGlobals({setTimeout: throwBoom});
  const first = track(queue.add(never));
  await flush();
  const clock = unknownHost();
  queue.onIdle();
  await clock.tickAsync(100);
  expect(first.value).toBeInstanceOf(TaskTimeoutError);
});
