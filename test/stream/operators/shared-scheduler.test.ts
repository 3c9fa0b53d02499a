import {Queue, QueueClosedError, Scheduler, Superqueue, TaskAbortedError} from '../../../src';
import {
  advance,
  counter,
  flush,
  gauge,
  logEvents,
  never,
  range,
  sleep,
  sorted,
  throwBoom,
  track,
  useFakeTimers,
} from '../../helpers';

useFakeTimers();

const numbers = size => Superqueue.fromArray(range(size));

test('its limit, stats and events cover stages and one-off tasks alike', async () => {
  const scheduler = new Scheduler({concurrency: 3});
  const completed = jest.fn();
  const meter = gauge();
  scheduler.on('completed', completed);
  numbers(10).upipe(meter.work, {scheduler}).consume(meter.work, {scheduler});
  range(4).forEach(() => scheduler.add(meter.work));
  await advance(200);
  expect([meter.peak, scheduler.stats.succeeded, completed.mock.calls.length]).toEqual([3, 24, 24]);
});

test('a stage takes the scheduler’s limit as its own, live', async () => {
  const scheduler = new Scheduler({concurrency: 20});
  numbers(100).consume(never, {scheduler});
  await flush();
  expect([scheduler.active, scheduler.size]).toEqual([20, 0]);
  scheduler.concurrency = 30;
  await flush();
  expect(scheduler.active).toBe(30);
});

test('a one-off task goes ahead of a stage of lower priority, and behind a higher', async () => {
  for (const [priority, expected] of [
    [-1, [0, 'task', 1, 2]],
    [1, [0, 1, 2, 'task']],
  ]) {
    const scheduler = new Queue();
    const log = [];
    numbers(3).consume(n => (log.push(n), sleep(10)), {scheduler, priority});
    await flush();
    scheduler.add(() => log.push('task'));
    await advance(30);
    expect(log).toEqual(expected);
  }
});

test('its pause and its task defaults apply', async () => {
  const scheduler = new Scheduler({autoStart: false, timeout: 10, retries: 1});
  const fn = jest.fn((_, {attempt}) => (attempt === 1 ? throwBoom() : never()));
  const done = track(numbers(1).consume(fn, {scheduler, retryDelay: 5}));
  await advance(100);
  scheduler.resume();
  await advance(15);
  expect(done).toMatchObject({at: 115, value: {name: 'TaskTimeoutError'}});
});

test('a timeout that is set midway applies to the next value', async () => {
  const scheduler = new Queue();
  const done = track(
    numbers(2).consume(n => (n ? never() : void (scheduler.timeout = 5)), {scheduler}),
  );
  await advance(5);
  expect(done.value.name).toBe('TaskTimeoutError');
});

test.each([0, 1])('five stages finish on one slot with maxSize %d', async maxSize => {
  const scheduler = new Queue({maxSize});
  const log = logEvents(scheduler);
  const queue = range(5).reduce(
    each => each.upipe(async n => n + 1, {scheduler, concurrency: 4}),
    numbers(200),
  );
  expect(sorted(await queue.collect())).toEqual(range(200, 5));
  expect(log.filter(event => ['idle', 'error'].includes(event))).toEqual(['idle']);
});

test('a blocked stage holds no slot', async () => {
  const scheduler = new Queue();
  Superqueue.from(counter())
    .upipe(n => n, {scheduler})
    .consume(never, 1);
  await flush();
  expect(await scheduler.add(() => 'free')).toBe('free');
});

test('is not idle between two values, whatever is upstream', async () => {
  const scheduler = new Queue();
  const idle = jest.fn();
  scheduler.on('idle', idle);
  await Superqueue.from(range(5000))
    .pipe(n => (n % 100 ? undefined : n))
    .upipe(n => n, {scheduler})
    .discard();
  expect(idle).toHaveBeenCalledTimes(1);
});

test.each([
  ['clear, with values waiting', {}, 4, scheduler => scheduler.clear(), TaskAbortedError],
  ['clear, with none waiting', {}, 1, scheduler => scheduler.clear(), TaskAbortedError],
  [
    'clear, with one waiting for room',
    {maxSize: 0},
    4,
    scheduler => scheduler.clear(),
    TaskAbortedError,
  ],
  ['close', {}, 1, scheduler => scheduler.close(), QueueClosedError],
  ['close({abort})', {}, 1, scheduler => scheduler.close({abort: true}), TaskAbortedError],
])('%s fails the stage, past onError', async (_, options, concurrency, act, type) => {
  const scheduler = new Queue(options);
  const [fn, onError] = [jest.fn(() => sleep(10)), jest.fn()];
  const done = track(numbers(10).consume(fn, {scheduler, concurrency, onError}));
  await flush();
  act(scheduler);
  await advance(100);
  expect(done.value).toBeInstanceOf(type);
  expect([fn.mock.calls.length, onError.mock.calls.length, scheduler.isIdle]).toEqual([1, 0, true]);
});

test('a stage that stops takes only its own tasks off the scheduler', async () => {
  const scheduler = new Scheduler({concurrency: 2});
  const other = track(scheduler.add(({signal}) => sleep(50).then(() => signal.aborted)));
  const queue = numbers(10);
  queue.consume((_, {signal}) => sleep(10).then(() => signal.throwIfAborted()), {
    scheduler,
    concurrency: 5,
  });
  await flush();
  queue.cancel();
  expect(scheduler.size).toBe(0);
  await advance(50);
  expect([other.value, scheduler.stats.processed]).toEqual([false, 1]);
});

test('a stage that stops ends its retry delays', async () => {
  const queue = numbers(1);
  const done = queue.consume(throwBoom, {retries: 1, retryDelay: 1000});
  await flush();
  queue.cancel();
  await expect(done).rejects.toThrow(TaskAbortedError);
  expect(jest.getTimerCount()).toBe(0);
});

test('with holdSlot a timed-out callback still counts against its stage', async () => {
  const scheduler = new Scheduler({holdSlot: true});
  const meter = gauge(50);
  const done = track(
    numbers(4).consume(meter.work, {scheduler, concurrency: 1, timeout: 10, onError() {}}),
  );
  await advance(20);
  expect(scheduler.snapshot().blockedBy).toBe('concurrency');
  await advance(200);
  expect([meter.peak, done.at]).toEqual([1, 160]);
});

describe('a keyed stage', () => {
  test('looks past a busy key, within its concurrency and in order per key', async () => {
    const log = [];
    const work = name => (log.push(`${name}@${Date.now()}`), sleep(10));
    Superqueue.fromArray(['a1', 'a2', 'a3', 'b1', 'c1', 'b2']).consume(work, {
      concurrency: 2,
      key: name => name[0],
    });
    await advance(30);
    expect(log).toEqual(['a1@0', 'b1@0', 'c1@10', 'a2@10', 'b2@20', 'a3@20']);
  });

  test('looks only one buffer ahead in a queue that may get more', async () => {
    const queue = new Superqueue();
    queue.push(...range(100));
    const key = jest.fn(() => 'same');
    queue.consume(never, {concurrency: 2, key});
    await flush();
    expect([key.mock.calls.length, queue.size()]).toEqual([2 + 16, 99]);
  });

  test('does not keep a key from an urgent task while it waits for its own limit', async () => {
    const scheduler = new Scheduler();
    const queue = numbers(3);
    queue.consume(never, {scheduler, concurrency: 1, key: n => n});
    await flush();
    expect(await scheduler.add(() => 'urgent', {key: 2, priority: 1})).toBe('urgent');
    queue.concurrency(3);
    await flush();
    expect(scheduler.active).toBe(3);
  });
});

test('a stage has one value at a time waiting for room, and clear rejects only that', async () => {
  const scheduler = new Queue({maxSize: 0});
  const queue = numbers(10);
  const blocker = track(scheduler.add(() => sleep(10, 'kept')));
  const done = track(queue.consume(never, {scheduler, concurrency: 5}));
  await flush();
  expect(queue.size()).toBe(9);
  scheduler.clear();
  await advance(10);
  expect([done.at, done.value.name, blocker.value]).toEqual([0, 'TaskAbortedError', 'kept']);
});

test('a stage fills the room that a full scheduler makes', async () => {
  const scheduler = new Scheduler({maxSize: 1, autoStart: false});
  numbers(10).consume(never, {scheduler, concurrency: 5});
  await flush();
  scheduler.resume();
  await flush();
  expect(scheduler.active).toBe(5);
});

test('a task does not overtake a stage’s value of the same key', async () => {
  const scheduler = new Scheduler();
  const log = [];
  numbers(2).consume(n => (log.push(n), sleep(10)), {scheduler, concurrency: 1, key: n => n});
  await flush();
  scheduler.add(() => log.push('task'), {key: 1});
  await advance(20);
  expect(log).toEqual([0, 1, 'task']);
});

test('a stage that a listener stops while it submits runs nothing', async () => {
  const scheduler = new Queue({autoStart: false});
  const [queue, fn] = [numbers(3), jest.fn()];
  scheduler.once('add', () => queue.cancel());
  await expect(queue.consume(fn, {scheduler})).rejects.toThrow(TaskAbortedError);
  expect([scheduler.size, fn.mock.calls]).toEqual([0, []]);
});

test('a QueueClosedError that a callback throws is an ordinary failure', async () => {
  const onError = jest.fn();
  await numbers(2).consume(() => Promise.reject(new QueueClosedError()), {onError});
  expect(onError).toHaveBeenCalledTimes(2);
});
