import {getEventListeners} from 'node:events';
import {backoff, Queue, Scheduler, TaskAbortedError, TaskTimeoutError} from '../../../src';
import {
  advance,
  boom,
  defer,
  flush,
  logEvents,
  never,
  range,
  sleep,
  throwBoom,
  track,
  useFakeTimers,
} from '../../helpers';

useFakeTimers();

describe('timeout', () => {
  test.each([
    [false, 10],
    [true, 100],
  ])(
    'rejects and aborts the signal on time; with holdSlot %p the next starts at %d ms',
    async (holdSlot, nextStart) => {
      const queue = new Queue({holdSlot});
      let signal;
      const slow = track(
        queue.add(context => ((signal = context.signal), sleep(100)), {timeout: 10}),
      );
      const next = track(queue.add(() => 1));
      await advance(9);
      expect(signal.aborted).toBe(false);
      await advance(1);
      expect(slow.value).toBeInstanceOf(TaskTimeoutError);
      expect(slow.value).toMatchObject({timeout: 10, code: 'ERR_TASK_TIMEOUT'});
      expect(signal.reason).toBe(slow.value);
      await advance(90);
      expect(next.at).toBe(nextStart);
    },
  );

  test('runs from the start, not from add', async () => {
    const queue = new Queue({timeout: 15});
    const all = track(queue.addAll(range(3).map(i => () => sleep(10, i))));
    await advance(30);
    expect(all.value).toEqual([0, 1, 2]);
    expect(jest.getTimerCount()).toBe(0);
  });

  test('the default can be changed, overridden and removed', async () => {
    const queue = new Scheduler({timeout: 10, retries: 1});
    const tasks = [queue.add(never), queue.add(never, {timeout: Infinity})];
    queue.timeout = 20;
    expect(queue.timeout).toBe(20);
    tasks.push(queue.add(never, {timeout: undefined}), queue.add(never, 5));
    queue.timeout = undefined;
    const views = [...tasks, queue.add(never)].map(track);
    await advance(100);
    expect(views.map(view => view.at)).toEqual([10, undefined, 20, 20, undefined]);
    expect(await queue.add(({attempt}) => (attempt === 1 ? throwBoom() : attempt))).toBe(2);
  });

  test('a late result is not reported, nor taken for that of the next task', async () => {
    const queue = new Queue();
    const log = logEvents(queue);
    queue.add(() => sleep(20).then(throwBoom), {id: 'late', timeout: 10});
    const next = track(queue.add(() => sleep(30, 'own')));
    await advance(40);
    expect(log.filter(entry => entry.startsWith('error'))).toEqual(['error late']);
    expect(next).toEqual({state: 'resolved', value: 'own', at: 40});
  });

  test('a signal that is first read after the timeout is aborted', async () => {
    let context;
    track(new Queue().add(given => ((context = given), never()), {timeout: 1}));
    await advance(1);
    expect(context.signal.reason).toBeInstanceOf(TaskTimeoutError);
  });

  test('delays of 2^31 ms and more do not fire early', async () => {
    const long = 2 ** 31 + 5;
    const limited = new Scheduler({rateLimit: {limit: 1, interval: long}});
    limited.add(() => 0);
    const views = [
      new Queue().add(never, {timeout: long}),
      new Queue().add(throwBoom, {retries: 1, retryDelay: long}),
      new Queue({autoStart: false}).add(never, {maxWait: long}),
      new Queue().pauseFor(long).add(() => 1),
      limited.add(() => 1),
    ].map(track);
    await advance(long);
    expect(views.map(view => view.at)).toEqual(Array(5).fill(long));
  });

  test('a task whose maxWait ran out while the event loop was blocked does not start', async () => {
    const queue = new Queue({autoStart: false});
    const task = track(queue.add(() => 'ran', {maxWait: 5}));
    jest.spyOn(performance, 'now').mockReturnValue(6);
    queue.resume();
    await flush();
    expect(task.value.name).toBe('TaskExpiredError');
  });
});

describe('retry', () => {
  test('tries again up to `retries` times, passing the attempt', async () => {
    const queue = new Queue();
    const fn = jest.fn(({attempt}) => (attempt < 3 ? throwBoom() : attempt));
    expect(await queue.add(fn, {retries: 5})).toBe(3);
    await expect(queue.add(fn, {retries: 1})).rejects.toBe(boom);
    expect(fn).toHaveBeenCalledTimes(5);
  });

  test('waits as `retryDelay` says', async () => {
    const starts = [];
    const retryDelay = jest.fn(attempt => 100 * 2 ** (attempt - 1));
    track(new Queue().add(() => (starts.push(Date.now()), throwBoom()), {retries: 3, retryDelay}));
    await advance(1000);
    expect(starts).toEqual([0, 100, 300, 700]);
    expect(retryDelay).toHaveBeenLastCalledWith(3, boom);
  });

  test('retries timeouts only if `retryIf` says so', async () => {
    const queue = new Scheduler({timeout: 10, retries: 2});
    const retryIf = jest.fn((_, attempt) => attempt === 1);
    const views = [queue.add(never), queue.add(never, {retryIf})].map(track);
    await advance(50);
    expect(views.map(view => view.at)).toEqual([10, 20]);
    expect(retryIf).toHaveBeenCalledWith(expect.any(TaskTimeoutError), 1);
    expect(queue.stats).toMatchObject({retries: 1, timedOut: 2});
  });

  test('gives up its slot during the delay, then goes ahead of its priority', async () => {
    const queue = new Queue({maxSize: 3});
    const log = [];
    queue.add(({attempt}) => (log.push('flaky'), attempt === 1 && throwBoom()), {
      retries: 1,
      retryDelay: 5,
    });
    for (const name of 'abc') queue.add(() => (log.push(name), sleep(10)));
    await flush();
    expect([queue.size, queue.active]).toEqual([3, 1]);
    await advance(30);
    expect(log).toEqual(['flaky', 'a', 'flaky', 'b', 'c']);
  });

  test('backoff grows to its maximum, with jitter of up to a half', () => {
    expect(range(4, 1).map(backoff({jitter: false}))).toEqual([100, 200, 400, 800]);
    expect(range(3, 1).map(backoff({base: 1, factor: 10, max: 50, jitter: false}))).toEqual([
      1, 10, 50,
    ]);
    expect([backoff({jitter: false})(5000), backoff({base: 0})(5000)]).toEqual([30_000, 0]);
    const random = jest.spyOn(Math, 'random').mockReturnValueOnce(0).mockReturnValueOnce(0.5);
    expect([backoff()(1), backoff()(1)]).toEqual([50, 75]);
    random.mockRestore();
  });
});

describe('abort', () => {
  test('removes a waiting task, and tells a running one', async () => {
    const queue = new Queue();
    const controller = new AbortController();
    const waiting = jest.fn();
    let signal;
    const views = [context => ((signal = context.signal), never()), waiting].map(fn =>
      track(queue.add(fn, {signal: controller.signal, retries: 3})),
    );
    controller.abort('why');
    expect([queue.isIdle, signal.aborted]).toEqual([true, true]);
    await flush();
    for (const {value} of views) {
      expect(value).toBeInstanceOf(TaskAbortedError);
      expect(value).toMatchObject({cause: 'why', code: 'ERR_TASK_ABORTED'});
    }
    expect(waiting).not.toHaveBeenCalled();
  });

  test('rejects at once if already aborted, though no slot will ever free', async () => {
    const queue = new Queue();
    queue.add(never);
    await expect(queue.add(never, {signal: AbortSignal.abort()})).rejects.toThrow(TaskAbortedError);
  });

  test('ends a retry delay, leaving no timer', async () => {
    const controller = new AbortController();
    const fn = jest.fn(throwBoom);
    const task = new Queue().add(fn, {retries: 1, retryDelay: 10_000, signal: controller.signal});
    await advance(100);
    controller.abort();
    await expect(task).rejects.toThrow(TaskAbortedError);
    expect([fn.mock.calls.length, jest.getTimerCount()]).toEqual([1, 0]);
  });

  test('10,000 tasks on many schedulers share one listener, and leave none', async () => {
    const {signal} = new AbortController();
    const queues = range(20).map(() => new Queue());
    const first = queues[0].add(() => 0, {signal});
    const gate = defer();
    const all = Promise.all(
      range(10_000).map(i => queues[1 + (i % 19)].add(() => gate.promise, {signal})),
    );
    await first;
    expect(getEventListeners(signal, 'abort')).toHaveLength(1);
    gate.resolve();
    await all;
    expect(getEventListeners(signal, 'abort')).toHaveLength(0);
  });

  test('a task does not run when an earlier listener of its signal frees a slot', async () => {
    const queue = new Queue({autoStart: false});
    const controller = new AbortController();
    controller.signal.addEventListener('abort', () => queue.resume());
    const fn = jest.fn();
    const task = queue.add(fn, {signal: controller.signal});
    controller.abort();
    await expect(task).rejects.toThrow(TaskAbortedError);
    expect(fn).not.toHaveBeenCalled();
  });
});

describe('dedupe', () => {
  test('joins the waiting or running task of an id, and not a finished one', async () => {
    const queue = new Queue();
    const fn = jest.fn(() => fn.mock.calls.length);
    const add = () => queue.add(fn, {id: 'x', dedupe: true});
    expect(await Promise.all([add(), add()])).toEqual([1, 1]);
    expect(await add()).toBe(2);
    expect(queue.stats.processed).toBe(2);
  });

  test('an abort rejects that caller only, until the last has left', async () => {
    const queue = new Queue();
    const controllers = range(2).map(() => new AbortController());
    let signal;
    const views = controllers.map(controller =>
      track(
        queue.add(context => ((signal = context.signal), never()), {
          id: 'x',
          dedupe: true,
          signal: controller.signal,
        }),
      ),
    );
    controllers[0].abort();
    await flush();
    expect([views[0].state, views[1].state, signal.aborted]).toEqual([
      'rejected',
      'pending',
      false,
    ]);
    controllers[1].abort();
    await flush();
    expect([views[1].state, signal.aborted]).toEqual(['rejected', true]);
  });

  test('a keyed, shared, rate-limited task that is aborted in its retry delay leaves nothing', async () => {
    const queue = new Scheduler({rateLimit: {limit: 2, interval: 1000}});
    const controller = new AbortController();
    const options = {
      id: 'x',
      dedupe: true,
      key: 'k',
      retries: 1,
      retryDelay: 500,
      signal: controller.signal,
    };
    const callers = range(2).map(() => track(queue.add(throwBoom, options)));
    const sameKey = track(queue.add(() => 'next', {key: 'k'}));
    await advance(100);
    controller.abort();
    await flush();
    expect(callers.map(caller => caller.value.name)).toEqual([
      'TaskAbortedError',
      'TaskAbortedError',
    ]);
    expect([sameKey.at, queue.isIdle, jest.getTimerCount()]).toEqual([100, true, 0]);
  });
});

test('the signal of an attempt that timed out aborts, and the retry gets a new one', async () => {
  const signals = [];
  track(
    new Queue().add(({signal}) => (signals.push(signal), never()), {
      timeout: 10,
      retries: 1,
      retryIf: () => true,
    }),
  );
  await advance(10);
  expect(signals.map(signal => signal.aborted)).toEqual([true, false]);
});

test('a delay that is worked out from a date which has just passed is zero', async () => {
  const queue = new Queue().pauseFor(-400);
  const flaky = ({attempt}) => (attempt === 1 ? throwBoom() : Date.now());
  expect(await queue.add(flaky, {retries: 1, retryDelay: () => -400})).toBe(0);
});

test.each([{retryDelay: () => NaN}, {retryDelay: () => undefined}, {retryIf: async () => true}])(
  'the complaint about nonsense from %p has the task’s error as its cause',
  async options => {
    const error = await new Queue().add(throwBoom, {retries: 1, ...options}).catch(error => error);
    expect([error.message, error.cause]).toEqual([
      expect.stringContaining('Expected `retry'),
      boom,
    ]);
  },
);

test('a task that moves the fake clock on does not time out the one before it', async () => {
  const queue = new Queue({timeout: 10});
  const results = queue.addAll([() => 1, () => void jest.advanceTimersByTime(20)]);
  expect([await results, queue.stats.processed, queue.active]).toEqual([[1, undefined], 2, 0]);
});
