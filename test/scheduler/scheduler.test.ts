import {Queue, QueueClosedError, QueueFullError, Scheduler, TaskAbortedError} from '../../src';
import {
  advance,
  boom,
  defer,
  flush,
  gauge,
  logEvents,
  never,
  range,
  sleep,
  throwBoom,
  track,
  useFakeTimers,
} from '../helpers';

useFakeTimers();

describe('adding', () => {
  test('resolves to what the task returns, awaiting any thenable', async () => {
    const queue = new Scheduler();
    expect(await queue.add(() => 1)).toBe(1);
    expect(await queue.add(async () => 2)).toBe(2);
    expect(await queue.add(() => ({then: resolve => resolve(3)}))).toBe(3);
  });

  test.each([boom, 'text', undefined, null, 0])('passes a thrown %p on unchanged', async thrown => {
    const queue = new Scheduler();
    await expect(
      queue.add(() => {
        throw thrown;
      }),
    ).rejects.toBe(thrown);
    await expect(queue.add(() => Promise.reject(thrown))).rejects.toBe(thrown);
  });

  test('calls the function before it returns, and keeps it active until a microtask', async () => {
    const queue = new Scheduler();
    const fn = jest.fn();
    queue.add(fn);
    expect(fn).toHaveBeenCalledTimes(1);
    expect(fn.mock.contexts[0]).toBeUndefined();
    expect([queue.active, queue.pending, queue.size, queue.isIdle]).toEqual([1, 1, 0, false]);
    await flush();
    expect([queue.active, queue.isIdle]).toEqual([0, true]);
  });

  test('starts a task that another task adds at once, if a slot is free', () => {
    const queue = new Scheduler({concurrency: 2, autoStart: false});
    const log = [];
    queue.add(() => {
      queue.add(() => log.push('inner'));
      log.push('outer');
    });
    queue.resume();
    expect(log).toEqual(['inner', 'outer']);
  });

  test('is up to date, with the next task started, when the caller resumes', async () => {
    const queue = new Queue();
    const next = jest.fn(never);
    const first = queue.add(() => 1);
    queue.add(next);
    await first;
    expect(next).toHaveBeenCalled();
    expect([queue.size, queue.active, queue.stats.succeeded]).toEqual([0, 1, 1]);
  });

  test('addAll resolves in input order and applies its options to each', async () => {
    const queue = new Queue({autoStart: false});
    const late = track(queue.add(() => sleep(100)));
    const all = track(queue.addAll([() => sleep(20, 'a'), () => 'b'], 1));
    queue.start();
    await advance(20);
    expect([all.value, late.state]).toEqual([['a', 'b'], 'pending']);
  });

  test('settles 100,000 synchronous tasks behind a slow one without overflowing', async () => {
    const queue = new Queue().on('error', () => {});
    const controller = new AbortController();
    const slow = defer();
    queue.add(() => slow.promise);
    for (const i of range(100_000)) {
      if (i % 3 === 2) queue.add(() => controller.abort(), {signal: controller.signal});
      else queue.add(i % 3 ? throwBoom : () => i);
    }
    slow.resolve();
    await queue.onIdle();
    expect(queue.stats).toMatchObject({succeeded: 33_335, failed: 33_333});
  });
});

describe('concurrency', () => {
  test('defaults to Infinity for a Scheduler and to 1 for a Queue', () => {
    expect(new Scheduler().concurrency).toBe(Infinity);
    expect(new Queue().concurrency).toBe(1);
    expect(new Queue({concurrency: undefined}).concurrency).toBe(1);
    expect(new Queue({concurrency: 3}).concurrency).toBe(3);
  });

  test.each([1, 2, 5, 100])('peaks at exactly %d, burst after burst', async concurrency => {
    const queue = new Scheduler({concurrency});
    for (let burst = 0; burst < 2; burst++) {
      const meter = gauge();
      const done = track(queue.addAll(range(concurrency * 3).map(() => meter.work)));
      await advance(30);
      expect([meter.peak, done.state]).toEqual([concurrency, 'resolved']);
    }
  });

  test('raising it starts waiting tasks, and lowering it lets running ones finish', async () => {
    const queue = new Queue();
    range(8).forEach(() => queue.add(() => sleep(10)));
    queue.concurrency = 4;
    expect(queue.active).toBe(4);
    queue.concurrency = 2;
    expect(queue.active).toBe(4);
    await advance(10);
    expect([queue.active, queue.size]).toEqual([2, 2]);
  });
});

describe('priority', () => {
  function paused(priorities) {
    const queue = new Queue({autoStart: false});
    const log = [];
    for (const [id, priority] of Object.entries(priorities)) {
      queue.add(() => log.push(id), {id, priority});
    }
    return {
      queue,
      order: () =>
        queue
          .resume()
          .onIdle()
          .then(() => log.join('')),
    };
  }

  test('starts higher first and equals in the order added', async () => {
    const {order} = paused({a: 0, b: 10, c: -1, d: 10, e: 0.5, f: undefined, g: Infinity});
    expect(await order()).toBe('gbdeafc');
  });

  test('can be given as a number', async () => {
    const queue = new Queue();
    const log = [];
    await Promise.all([0, 1, 10, 5].map(n => queue.add(() => log.push(n), n)));
    expect(log).toEqual([0, 10, 5, 1]);
  });

  test('setPriority moves a task behind those that have the new priority', async () => {
    const {queue, order} = paused({a: 1, b: 0, c: 1, d: 0});
    queue.setPriority('d', 1);
    queue.setPriority('a', -1);
    expect(await order()).toBe('cdba');
  });

  test('setPriority throws unless such a task waits', () => {
    const queue = new Queue();
    queue.add(never, {id: 'running'});
    expect(() => queue.setPriority('running', 1)).toThrow(ReferenceError);
    expect(() => queue.setPriority('nobody', 1)).toThrow('No task with the id "nobody" is waiting');
  });
});

describe('maxSize', () => {
  test('refuses a task that would have to wait beyond it', async () => {
    const queue = new Queue({maxSize: 1});
    queue.add(never);
    queue.add(never);
    const error = await queue.add(never, 99).catch(error => error);
    expect(error).toBeInstanceOf(QueueFullError);
    expect(error).toMatchObject({name: 'QueueFullError', code: 'ERR_QUEUE_FULL', maxSize: 1});
    expect([queue.size, queue.stats.processed]).toEqual([1, 0]);
  });

  test('of 0 takes only tasks that can start at once', async () => {
    const queue = new Queue({maxSize: 0});
    const first = queue.add(() => 1);
    await expect(queue.add(() => 2)).rejects.toThrow(QueueFullError);
    expect(await first).toBe(1);
  });

  test.each([0, 10])('of %d admits 100 producers that enqueue, in order', async maxSize => {
    const queue = new Queue({maxSize});
    const admitted = [];
    const sizes = [];
    const results = range(100).map(async i => {
      const {result} = await queue.enqueue(() => (sizes.push(queue.size), sleep(1, i)), i % 3);
      admitted.push(i);
      sizes.push(queue.size);
      return result;
    });
    await advance(100);
    expect(await Promise.all(results)).toEqual(range(100));
    expect(admitted).toEqual(range(100));
    expect(Math.max(...sizes)).toBe(maxSize);
  });

  test('the wait of enqueue ends on abort, maxWait, cancel and close', async () => {
    const queue = new Queue({maxSize: 0});
    const controller = new AbortController();
    const fn = jest.fn();
    queue.add(() => sleep(50));
    const waits = [{signal: controller.signal}, {maxWait: 5}, {id: 'x'}, {}].map(options =>
      track(queue.enqueue(fn, options)),
    );
    controller.abort();
    queue.cancel('x');
    await advance(5);
    queue.close();
    await advance(50);
    expect(waits.map(wait => wait.value.name)).toEqual([
      'TaskAbortedError',
      'TaskExpiredError',
      'TaskAbortedError',
      'QueueClosedError',
    ]);
    expect(fn).not.toHaveBeenCalled();
  });
});

describe('pause, clear, cancel and close', () => {
  test('pause holds back new starts and lets running tasks finish', async () => {
    const queue = new Queue();
    const [first, second] = [1, 2].map(n => track(queue.add(() => sleep(10, n))));
    expect(queue.pause()).toBe(queue);
    await advance(100);
    expect([queue.isPaused, first.value, second.state]).toEqual([true, 1, 'pending']);
    expect(queue.resume()).toBe(queue);
    await advance(10);
    expect([queue.isPaused, second.value]).toEqual([false, 2]);
  });

  test('clear rejects waiting tasks only, and later tasks run', async () => {
    const queue = new Queue();
    const running = track(queue.add(() => sleep(10, 'a')));
    const waiting = queue.add(() => 'b');
    queue.addAll([() => 'nobody awaits these', () => 'and nothing crashes']);
    queue.clear();
    expect(queue.size).toBe(0);
    await advance(10);
    await expect(waiting).rejects.toThrow(TaskAbortedError);
    expect(running.value).toBe('a');
    expect(await queue.add(() => 'c')).toBe('c');
  });

  test('cancel aborts the waiting and the running tasks of an id', async () => {
    const queue = new Queue();
    let signal;
    const waiting = jest.fn();
    const tasks = [
      queue.add(context => ((signal = context.signal), never()), {id: 'x'}),
      queue.add(waiting, {id: 'x'}),
      queue.add(() => 'other', {id: 'y'}),
    ].map(track);
    expect([queue.cancel('x'), queue.cancel('x')]).toEqual([true, false]);
    await flush();
    expect(tasks.map(task => task.state)).toEqual(['rejected', 'rejected', 'resolved']);
    expect(signal.reason).toBe(tasks[0].value);
    expect(tasks[0].value.message).toBe('The task "x" was cancelled');
    expect(waiting).not.toHaveBeenCalled();
  });

  test('close resumes, finishes what was accepted and refuses the rest', async () => {
    const queue = new Queue({autoStart: false});
    const task = track(queue.add(() => sleep(10, 'done')));
    const closed = track(queue.close());
    queue.pause();
    await expect(queue.add(() => 1)).rejects.toThrow(QueueClosedError);
    await expect(queue.enqueue(() => 1)).rejects.toMatchObject({code: 'ERR_QUEUE_CLOSED'});
    await advance(10);
    expect([task.value, closed.at, queue.isPaused]).toEqual(['done', 10, false]);
  });

  test('close({abort}) aborts running and waiting tasks', async () => {
    const queue = new Queue();
    let context;
    const tasks = [queue.add(given => ((context = given), never())), queue.add(never)].map(track);
    await queue.close({abort: true});
    expect(tasks.map(task => task.value.name)).toEqual(['TaskAbortedError', 'TaskAbortedError']);
    expect(context.signal.aborted).toBe(true);
  });

  test('await using closes it', async () => {
    const queue = new Queue();
    {
      await using held = queue;
      held.add(() => 1);
    }
    expect(queue.stats.succeeded).toBe(1);
    await expect(queue.add(() => 1)).rejects.toThrow(QueueClosedError);
  });
});

describe('events and waits', () => {
  test('come in the order of a task’s life', async () => {
    const queue = new Queue();
    const log = logEvents(queue);
    queue.add(() => 1, {id: 'a'});
    queue.add(throwBoom, {id: 'b', retries: 1});
    queue.add(never, {id: 'c'});
    queue.cancel('c');
    await flush();
    expect(log).toEqual([
      'add a',
      'active a',
      'add b',
      'add c',
      'aborted c',
      'completed a',
      'active b',
      'empty',
      'retry b',
      'active b',
      'empty',
      'error b',
      'idle',
      'drained',
    ]);
  });

  test('describe the task', async () => {
    const queue = new Queue();
    const [add, completed] = [jest.fn(), jest.fn()];
    queue.addListener('add', add).once('completed', completed);
    await queue.add(() => 'result', {id: 'a', key: 'k', priority: 2});
    expect(add).toHaveBeenCalledWith({id: 'a', key: 'k', priority: 2, attempt: 0, waitMs: 0});
    expect(completed).toHaveBeenCalledWith('result', {
      id: 'a',
      key: 'k',
      priority: 2,
      attempt: 1,
      waitMs: 0,
      runMs: 0,
    });
  });

  test.each([
    ['add', 3],
    ['active', 3],
    ['completed', 3],
    ['empty', 1],
    ['idle', 1],
    ['drained', 1],
  ])('a lone %s listener is called %d times for three tasks', async (event, times) => {
    const listener = jest.fn();
    await new Queue().on(event, listener).addAll([() => 1, () => 2, () => 3]);
    expect(listener).toHaveBeenCalledTimes(times);
  });

  test('a refusal is an error event, and no change to idle', async () => {
    const queue = new Queue({maxSize: 0, autoStart: false});
    const log = logEvents(queue);
    queue.add(never);
    await flush();
    expect(log).toEqual(['error']);
  });

  test('an error listener can pause before the next task starts', async () => {
    const queue = new Queue();
    queue.on('error', () => queue.pause());
    queue.add(throwBoom);
    queue.add(never);
    await flush();
    expect([queue.active, queue.size]).toEqual([0, 1]);
  });

  test('a listener that throws disturbs nothing, and its error comes later', async () => {
    const queue = new Queue().once('active', throwBoom);
    expect(await queue.addAll([() => 1, () => 2])).toEqual([1, 2]);
    expect(() => jest.runAllTicks()).toThrow(boom);
  });

  test('waits resolve at once if already true', async () => {
    const queue = new Queue();
    const waits = [
      queue.onEmpty(),
      queue.onIdle(),
      queue.onDrained(),
      queue.onPendingZero(),
      queue.onSizeLessThan(1),
    ].map(track);
    await flush();
    expect(waits.map(wait => wait.state)).toEqual(Array(5).fill('resolved'));
  });

  test('waits resolve when they become true, whatever happens to the listeners', async () => {
    const queue = new Queue();
    range(4).forEach(() => queue.add(() => sleep(10)));
    const waits = [
      queue.onSizeLessThan(3),
      queue.onSizeLessThan(1.5),
      queue.onEmpty(),
      queue.onIdle(),
      queue.onDrained(),
    ].map(track);
    queue.removeAllListeners();
    await advance(40);
    expect(waits.map(wait => wait.at)).toEqual([10, 20, 30, 40, 40]);
  });

  test('onPendingZero ignores waiting tasks, and clear ends the other waits', async () => {
    const queue = new Scheduler({concurrency: 2});
    [10, 20, 30].forEach(ms => queue.add(() => sleep(ms)));
    const waits = [queue.pause().onPendingZero(), queue.onEmpty(), queue.onIdle()].map(track);
    await advance(50);
    queue.clear();
    await flush();
    expect(waits.map(wait => wait.at)).toEqual([20, 50, 50]);
  });

  test('onPendingZero does not resolve while one task follows another', async () => {
    const queue = new Queue();
    range(3).forEach(() => queue.add(() => sleep(10)));
    const wait = track(queue.onPendingZero());
    await advance(30);
    expect(wait.at).toBe(30);
  });
});

describe('stats and snapshot', () => {
  test('stats count outcomes, are a copy and can be reset', async () => {
    const queue = new Scheduler().on('error', () => {});
    queue.add(() => 1);
    queue.add(throwBoom, {retries: 2});
    queue.add(never, {timeout: 5});
    queue.add(never, {signal: AbortSignal.abort()});
    await advance(5);
    queue.stats.failed = 99;
    expect(queue.stats).toStrictEqual({
      processed: 3,
      succeeded: 1,
      failed: 2,
      retries: 2,
      timedOut: 1,
    });
    queue.resetStats();
    expect(Object.values(queue.stats)).toEqual([0, 0, 0, 0, 0]);
  });

  test('a task that awaits its own child is seen in snapshot, and ended by maxWait', async () => {
    const queue = new Queue({maxWait: 1000});
    const parent = track(queue.add(() => queue.add(() => 'child'), {id: 'parent', priority: 2}));
    await advance(400);
    expect(queue.snapshot()).toEqual({
      size: 1,
      active: 1,
      concurrency: 1,
      stats: queue.stats,
      blockedBy: 'concurrency',
      running: [{id: 'parent', priority: 2, attempt: 1, runningMs: 400}],
      holds: [],
    });
    await advance(600);
    expect(parent.value).toMatchObject({
      name: 'TaskExpiredError',
      code: 'ERR_TASK_EXPIRED',
      maxWait: 1000,
    });
  });

  test.each([
    ['paused', {autoStart: false}, {}],
    ['rateLimit', {rateLimit: {limit: 1, interval: 10}}, {}],
    ['rateLimit', {rateLimit: {limit: 1, interval: 10}, maxSize: 0}, {}],
    ['key', {}, {key: 'k'}],
    ['key', {maxSize: 0}, {key: 'k'}],
    [null, {}, {priority: Infinity}],
    [null, {concurrency: 2}, {priority: -Infinity}],
  ])('snapshot is JSON-safe and gives the reason %p', (reason, options, taskOptions) => {
    const queue = new Scheduler(options);
    range(2).forEach(() => queue.enqueue(never, taskOptions));
    expect(queue.snapshot().blockedBy).toBe(reason);
    expect(JSON.parse(JSON.stringify(queue.snapshot()))).toStrictEqual(queue.snapshot());
  });

  test('snapshot lists the longest-running first, and blames nothing for a retry delay', async () => {
    const queue = new Scheduler();
    queue.add(throwBoom, {retries: 1, retryDelay: 1000});
    queue.add(never, {id: 'old'});
    await advance(30);
    queue.add(never, {id: 'new'});
    await advance(5);
    const {running, blockedBy} = queue.snapshot();
    expect(running.map(task => [task.id, task.runningMs])).toEqual([
      ['old', 35],
      ['new', 5],
    ]);
    expect(blockedBy).toBeNull();
  });
});

test.each([[undefined], [{id: 'x'}]])(
  'events count the attempts that have started (%p)',
  async options => {
    const queue = new Queue();
    const log = [];
    for (const event of ['active', 'completed', 'aborted']) {
      queue.on(event, (...args) => log.push(`${event} ${args.at(-1).attempt}`));
    }
    await queue.add(() => 1, options);
    queue.addAll([never, never], options);
    await queue.close({abort: true});
    expect(log).toEqual(['active 1', 'completed 1', 'active 1', 'aborted 1', 'aborted 0']);
  },
);

test('enqueue gives the result of a task that is aborted as it starts', async () => {
  const queue = new Queue();
  const {result} = await queue.enqueue(() => queue.cancel('x'), {id: 'x'});
  await expect(result).rejects.toThrow(TaskAbortedError);
});
