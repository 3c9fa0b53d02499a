import {adaptive, map, Scheduler, Superqueue, TaskTimeoutError} from '../../../src';
import {advance, boom, never, range, sleep, throwBoom, track, useFakeTimers} from '../../helpers';

useFakeTimers();

function failing(scheduler, options?, fn = throwBoom) {
  const starts = [];
  const task = () => (starts.push(performance.now()), fn());
  return Object.assign(track(scheduler.add(task, options)), {starts});
}

describe.each([1, 10, 1000])('maxRetryTime, with times ×%d', x => {
  const retrying = more =>
    new Scheduler({retries: 100, retryDelay: 10 * x, maxRetryTime: 30 * x, ...more});
  afterEach(() => expect(jest.getTimerCount()).toBe(0));

  test('lets retries start up to that time, and then fails at once with the last error', async () => {
    const scheduler = retrying();
    const view = failing(scheduler);
    await advance(100 * x);
    expect(view).toMatchObject({value: boom, at: 30 * x, starts: [0, 10 * x, 20 * x, 30 * x]});
    expect(scheduler.stats).toMatchObject({failed: 1, retries: 3});
  });

  test('counts from `add`, and does not keep a first attempt from starting or ending', async () => {
    const scheduler = retrying({concurrency: 1});
    const slow = track(scheduler.add(() => sleep(50 * x, 'done')));
    const view = failing(scheduler);
    await advance(100 * x);
    expect([slow.value, view.starts, view.at]).toEqual(['done', [50 * x], 50 * x]);
  });

  test('fails a retry that is still waiting for a slot at that time', async () => {
    const scheduler = retrying({concurrency: 1});
    const view = failing(scheduler);
    scheduler.add(() => sleep(90 * x));
    await advance(100 * x);
    expect(view).toMatchObject({value: boom, at: 30 * x + 1, starts: [0]});
  });

  test.each([
    ['a pause', {}, scheduler => scheduler.pauseFor(40 * x), 5 * x],
    ['its key’s pause', {}, scheduler => scheduler.pauseFor(40 * x, 'k'), 5 * x],
    ['a pause without an end', {}, scheduler => scheduler.pause(), 30 * x + 1],
    [
      'a new rate limit',
      {rateLimit: []},
      scheduler => (scheduler.rateLimit = {limit: 1, interval: 40 * x}),
      5 * x,
    ],
    ['a rate limit', {rateLimit: {limit: 1, interval: 40 * x}}, () => {}, 0],
    ['its key’s rate limit', {keyRateLimit: {limit: 1, interval: 40 * x}}, () => {}, 0],
    ['the pace', {pace: adaptive({pushback: () => 40 * x})}, () => {}, 0],
  ])('fails as soon as it is known that %s would hold the retry', async (_, more, act, at) => {
    const scheduler = retrying(more);
    const view = failing(scheduler, {key: 'k'});
    await advance(5 * x);
    act(scheduler);
    await advance(100 * x);
    expect(view).toMatchObject({value: boom, at, starts: [0]});
  });

  test('leaves a retry alone whose pause ends in time, or is another key’s', async () => {
    const scheduler = retrying({retries: 1});
    const [a, b] = ['a', 'b'].map(key => failing(scheduler, {key}));
    await advance(0);
    scheduler.pauseFor(20 * x).pauseFor(40 * x, 'b');
    await advance(100 * x);
    expect([a.starts, b.starts, b.at]).toEqual([[0, 20 * x], [0], 0]);
  });

  test('counts a last attempt that timed out, though it still holds its key', async () => {
    const scheduler = retrying({timeout: 5 * x, retryIf: () => true, holdSlot: true});
    const view = failing(scheduler, {key: 'k'}, never);
    await advance(100 * x);
    expect([view.value instanceof TaskTimeoutError, view.at]).toEqual([true, 30 * x + 1]);
    expect(scheduler.stats.timedOut).toBe(1);
  });

  test('is each value’s own in a map and a stage', async () => {
    const options = {concurrency: 1, retries: 100, retryDelay: 10 * x, maxRetryTime: 15 * x};
    const failures = [];
    const onError = () => failures.push(performance.now());
    const mapped = track(map([1], throwBoom, options));
    Superqueue.from(range(3)).consume(throwBoom, {...options, onError});
    await advance(100 * x);
    expect([mapped.at, failures]).toEqual([10 * x, [10 * x, 20 * x, 30 * x]]);
  });
});

test('a task’s own overrides the scheduler’s, and an aborted one leaves no timer', async () => {
  const scheduler = new Scheduler({retries: 2, retryDelay: 10, maxRetryTime: 0});
  const views = [Infinity, 1000].map(maxRetryTime =>
    failing(scheduler, {maxRetryTime, id: `${maxRetryTime}`}),
  );
  await advance(5);
  scheduler.cancel('1000');
  await advance(20);
  expect([views.map(view => view.starts.length), jest.getTimerCount()]).toEqual([[3, 1], 0]);
});

test.each([-1, NaN, '5', null])('%p is no maxRetryTime', async maxRetryTime => {
  const named = /`maxRetryTime` to be a number from 0 up/;
  expect(() => new Scheduler({maxRetryTime})).toThrow(named);
  expect(() => Superqueue.from([]).upipe(String, {maxRetryTime})).toThrow(named);
  await expect(new Scheduler().add(String, {maxRetryTime})).rejects.toThrow(named);
});
