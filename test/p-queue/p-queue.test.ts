// What the differential test cannot show: the manual's example, options, and the departures.

import {getEventListeners} from 'node:events';
import PQueue9 from 'p-queue-9';
import {TaskAbortedError, TaskTimeoutError} from '../../src';
import PQueue, {AbortError, PriorityQueue, TimeoutError} from '../../src/p-queue';
import {
  advance,
  boom,
  flush,
  never,
  range,
  sleep,
  throwBoom,
  track,
  useFakeTimers,
} from '../helpers';

useFakeTimers();

class Fifo {
  runs = [];
  get size() {
    return this.runs.length;
  }
  enqueue(run) {
    this.runs.push(run);
  }
  dequeue() {
    return this.runs.shift();
  }
}

test('goes through the twelve steps of p-queue’s advanced example in order', async () => {
  const queue = new PQueue({concurrency: 1});
  const steps = [];
  const stepAfter = async (promise, step) => steps.push((await promise, step));
  sleep(200).then(() => {
    steps.push([8, queue.pending]);
    stepAfter(
      queue.add(async () => {}),
      11,
    );
    steps.push(9, [10, queue.pending]);
    stepAfter(queue.onIdle(), 12);
  });
  stepAfter(
    queue.add(async () => {}),
    5,
  );
  steps.push(1);
  stepAfter(
    queue.add(async () => {}),
    6,
  );
  steps.push(2);
  stepAfter(queue.onEmpty(), 7);
  steps.push([3, queue.size], [4, queue.pending]);
  await advance(200);
  expect(steps).toEqual([1, 2, [3, 1], [4, 1], 5, 6, 7, [8, 0], 9, [10, 1], 11, 12]);
});

test.each([
  {concurrency: 0},
  {concurrency: undefined},
  {concurrency: '1'},
  {intervalCap: 0},
  {intervalCap: NaN},
  {interval: -1},
  {interval: Infinity},
  {timeout: 0},
  {timeout: Infinity},
  {strict: true, intervalCap: 1},
  {strict: true, interval: 1},
])('refuses %p with a TypeError, as p-queue 9 does', options => {
  expect(() => new PQueue9(options)).toThrow(TypeError);
  expect(() => new PQueue(options)).toThrow(TypeError);
});

test('refuses bad arguments with a TypeError', async () => {
  const queue = new PQueue();
  for (const options of [{timeout: -1}, {signal: {}}])
    await expect(queue.add(never, options)).rejects.toThrow(TypeError);
  await expect(queue.add('no function')).rejects.toThrow(TypeError);
  await expect(queue.addAll()).rejects.toThrow(TypeError);
  expect(() => queue.setPriority('1', Infinity)).toThrow(TypeError);
  expect(() => (queue.concurrency = 0)).toThrow(TypeError);
});

test('a timeout resolves undefined, or with throwOnTimeout rejects', async () => {
  const queue = new PQueue({timeout: 10});
  const views = [
    queue.add(never),
    queue.add(never, {throwOnTimeout: true}),
    queue.add(never, {timeout: undefined}),
  ].map(track);
  queue.timeout = 20;
  views.push(track(queue.addAll([never, () => 1])));
  await advance(100);
  expect(views.map(view => [view.at, view.value])).toEqual([
    [10, undefined],
    [10, expect.any(TimeoutError)],
    [undefined, undefined],
    [20, [undefined, 1]],
  ]);
});

test('a timeout error that the task passes on is a failure', async () => {
  const error = new TaskTimeoutError(1);
  await expect(new PQueue({timeout: 10}).add(() => Promise.reject(error))).rejects.toBe(error);
});

test('passes the caller’s signal, rejects with its reason, and lets go of it', async () => {
  const controller = new AbortController();
  const {signal} = controller;
  const queue = new PQueue({concurrency: 1, timeout: 1000});
  expect(await queue.add(options => options.signal, {signal})).toBe(signal);
  expect(getEventListeners(signal, 'abort')).toHaveLength(0);
  const views = range(20).map(() => track(queue.add(never, {signal})));
  expect(getEventListeners(signal, 'abort')).toHaveLength(1);
  controller.abort(boom);
  await flush();
  expect(views.map(view => view.value)).toEqual(Array(20).fill(boom));
  expect(jest.getTimerCount()).toBe(0);
});

test.each([undefined, Fifo])(
  'clear rejects the removed tasks, marked handled (%p)',
  async queueClass => {
    const queue = new PQueue({autoStart: false, queueClass});
    const task = queue.add(never);
    queue.addAll([never]);
    queue.clear();
    await flush();
    await expect(task).rejects.toThrow(TaskAbortedError);
    expect(await queue.start().add(() => 'later')).toBe('later');
  },
);

test('a window never lets more than its cap through, even on an exact clock', async () => {
  const queue = new PQueue({intervalCap: 1, interval: 100});
  await queue.add(() => 0);
  const views = range(3).map(() => track(queue.add(() => 0)));
  await advance(300);
  expect(views.map(view => view.at)).toEqual([100, 200, 300]);
  expect(jest.getTimerCount()).toBe(0);
});

describe('AbortError', () => {
  test.each([undefined, 'stop', new Error('why')])('matches an abort for %p', async reason => {
    const controller = new AbortController();
    const queue = new PQueue({concurrency: 1});
    const tasks = [never, never].map(fn => queue.add(fn, {signal: controller.signal}));
    controller.abort(reason);
    for (const error of await Promise.all(tasks.map(task => task.catch(error => error)))) {
      expect([error === controller.signal.reason, error instanceof AbortError]).toEqual([
        true,
        true,
      ]);
    }
  });

  test('matches no other failure, and can be made and extended', () => {
    class Mine extends AbortError {}
    const values = [new AbortError(), new Mine(), new Error(), 'other', null];
    expect(values.map(value => value instanceof AbortError)).toEqual([
      true,
      true,
      false,
      false,
      false,
    ]);
    expect(values.filter(value => value instanceof Mine)).toHaveLength(1);
  });
});

describe('queueClass', () => {
  test('gets the options of add, with the id and the default timeout', () => {
    const enqueue = jest.spyOn(Fifo.prototype, 'enqueue');
    new PQueue({queueClass: Fifo, timeout: 5, autoStart: false}).add(never, {tenant: 'a'});
    expect(enqueue).toHaveBeenCalledWith(expect.any(Function), {tenant: 'a', id: '1', timeout: 5});
    enqueue.mockRestore();
  });

  test('may extend PriorityQueue', async () => {
    const queue = new PQueue({
      queueClass: class extends PriorityQueue {},
      concurrency: 1,
      autoStart: false,
    });
    const controller = new AbortController();
    const log = [];
    queue.add(() => log.push('a'), {id: 'same'});
    track(queue.add(() => log.push('aborted'), {id: 'same', signal: controller.signal}));
    queue.add(() => log.push('b'), {priority: 1});
    queue.add(() => log.push('c'), {id: 'c'});
    queue.setPriority('c', 1);
    expect(() => queue.setPriority('nobody', 1)).toThrow(ReferenceError);
    controller.abort();
    expect([queue.size, queue.sizeBy({priority: 1})]).toEqual([3, 2]);
    await queue.start().onIdle();
    expect(log).toEqual(['b', 'c', 'a']);
  });

  test('is told of an aborted task through remove', () => {
    const remove = jest.fn();
    const queue = new PQueue({
      queueClass: class extends Fifo {
        remove = remove;
      },
      autoStart: false,
    });
    track(queue.add(never, {id: 'x', signal: AbortSignal.abort()}));
    expect(remove).toHaveBeenCalledWith('x');
  });

  test('may wrap what it is given', async () => {
    class Delaying extends Fifo {
      enqueue(run) {
        super.enqueue(async () => void (await sleep(10), await run()));
      }
    }
    const result = track(
      new PQueue({queueClass: Delaying, concurrency: 1}).addAll([() => 1, () => 2]),
    );
    await advance(20);
    expect(result).toMatchObject({value: [1, 2], at: 20});
  });

  test.each([() => undefined, throwBoom])(
    'may give nothing, or throw, though it is not empty',
    async refuse => {
      const dequeue = jest.spyOn(Fifo.prototype, 'dequeue').mockImplementationOnce(refuse);
      const queue = new PQueue({queueClass: Fifo, intervalCap: 1, interval: 100});
      const task = track(queue.add(() => 'ran'));
      await flush();
      expect([queue.size, queue.pending]).toEqual([1, 0]);
      queue.concurrency = 2;
      await flush();
      expect(task.value).toBe('ran');
      if (refuse === throwBoom) expect(() => jest.runAllTicks()).toThrow(boom);
      dequeue.mockRestore();
    },
  );
});
