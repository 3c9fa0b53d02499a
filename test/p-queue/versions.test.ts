// What the differential test cannot show of the entry points for 9 and 10. Each test runs on p-queue too.

import {AsyncLocalStorage} from 'node:async_hooks';
import {getEventListeners, getMaxListeners} from 'node:events';
import * as real10 from 'p-queue-10';
import * as real9 from 'p-queue-9';
import * as ten from '../../src/p-queue/10';
import * as nine from '../../src/p-queue/9';
import {advance, boom, flush, never, sleep, track, useFakeTimers} from '../helpers';

useFakeTimers();
// p-queue frees a slot through `queueMicrotask`.
beforeEach(() => void jest.useFakeTimers({doNotFake: ['queueMicrotask']}));

const outcomeOf = async call => {
  try {
    await call();
    return 'accepted';
  } catch (error) {
    return error.name;
  }
};

describe.each([
  [9, nine, real9],
  [10, ten, real10],
])('as p-queue %d', (_, ours, real) => {
  const VALUES = [undefined, null, 0, -1, 1, 1.5, '1', NaN, Infinity, 2 ** 31];
  const USES = {
    concurrency: (PQueue, concurrency) => new PQueue({concurrency}),
    intervalCap: (PQueue, intervalCap) => new PQueue({intervalCap}),
    interval: (PQueue, interval) => new PQueue({interval}),
    timeout: (PQueue, timeout) => new PQueue({timeout}),
    'setting concurrency': (PQueue, value) => (new PQueue().concurrency = value),
    'setting timeout': (PQueue, value) => (new PQueue().timeout = value),
    'a task’s timeout': (PQueue, timeout) => new PQueue().add(() => {}, {timeout}),
    'a task’s priority': (PQueue, priority) => new PQueue().add(() => {}, {priority}),
    setPriority: (PQueue, priority) => new PQueue().setPriority('nobody', priority),
  };

  test.each(Object.keys(USES))('accepts and refuses the same values for %s', async name => {
    const outcomes = ({default: PQueue}) =>
      Promise.all(
        VALUES.map(async value => [value, await outcomeOf(() => USES[name](PQueue, value))]),
      );
    expect(await outcomes(ours)).toEqual(await outcomes(real));
  });

  test('honours what a subclass overrides in the same way', async () => {
    async function seen({default: PQueue}) {
      const events = [];
      class Own extends PQueue {
        get size() {
          return super.size + 1;
        }
        set concurrency(n) {
          super.concurrency = Math.min(n, 2);
        }
        emit(event, ...args) {
          return (events.push(event), super.emit(event, ...args));
        }
      }
      const queue = new Own({concurrency: 5});
      events.length = 0;
      // `map` passes an index as the options.
      const results = Promise.all(
        [1, 2, 3].map(n => () => sleep(10, n)).map(queue.add.bind(queue)),
      );
      const [{pending}, heard] = [queue, [...events]];
      const idle = track(queue.onIdle());
      await advance(100);
      return [pending, heard, await results, idle.state];
    }
    expect(await seen(ours)).toEqual(await seen(real));
  });

  test('starts paused for the same values of autoStart', () => {
    const paused = ({default: PQueue}) =>
      [...VALUES, false].map(autoStart => new PQueue({autoStart}).isPaused);
    expect(paused(ours)).toEqual(paused(real));
  });

  test('has the same exports and members', () => {
    expect(Object.keys(ours).sort()).toEqual(Object.keys(real).sort());
    const queue = new ours.default();
    expect(
      Object.getOwnPropertyNames(real.default.prototype).filter(name => !(name in queue)),
    ).toEqual([]);
  });
});

test.each([nine, real9])(
  '9 leaves a cleared task unsettled, and lets go of its signal',
  async ({default: PQueue}) => {
    const {signal} = new AbortController();
    const queue = new PQueue({autoStart: false});
    const task = track(queue.add(never, {signal}));
    queue.clear();
    await advance(10);
    expect([task.at, getEventListeners(signal, 'abort')]).toEqual([undefined, []]);
  },
);

describe.each([
  ['superqueue/p-queue/10', ten],
  ['p-queue 10', real10],
])('%s', (_, {default: PQueue, TimeoutError}) => {
  test('is an EventTarget that takes any number of listeners', () => {
    const queue = new PQueue();
    expect([queue instanceof EventTarget, getMaxListeners(queue), 'on' in queue]).toEqual([
      true,
      Infinity,
      false,
    ]);
  });

  test('aborts a task’s signal with the error of its timeout, which wins a tie', async () => {
    let signal;
    const task = track(new PQueue({timeout: 10}).add(given => (({signal} = given), sleep(10))));
    await advance(10);
    expect(task.value).toBeInstanceOf(TimeoutError);
    expect(signal.reason).toBe(task.value);
  });

  test('leaves no timer and no listener once a task has ended', async () => {
    const {signal} = new AbortController();
    await new PQueue({timeout: 10}).add(() => {}, {signal});
    await flush();
    expect([jest.getTimerCount(), getEventListeners(signal, 'abort')]).toEqual([0, []]);
  });

  test('skips a task whose turn comes from an earlier listener of its signal', async () => {
    const controller = new AbortController();
    const queue = new PQueue({autoStart: false, concurrency: 1, intervalCap: 1, interval: 100});
    controller.signal.addEventListener('abort', () => queue.start());
    const tasks = [queue.add(never, {signal: controller.signal}), queue.add(() => 1)].map(track);
    const events = [];
    for (const name of ['active', 'error', 'next'])
      queue.addEventListener(name, () => events.push(name));
    controller.abort(boom);
    await flush();
    expect([tasks.map(task => task.value), events]).toEqual([
      [boom, 1],
      ['next', 'active', 'next'],
    ]);
  });

  test('runs a task in the async context of its add', async () => {
    const storage = new AsyncLocalStorage();
    const queue = new PQueue({concurrency: 1, timeout: 10});
    const stores = [1, 2].map(n => storage.run(n, () => queue.add(() => storage.getStore())));
    expect(await Promise.all(stores)).toEqual([1, 2]);
  });

  test('reports an error of undefined as null', async () => {
    const queue = new PQueue();
    track(queue.add(() => Promise.reject()));
    await expect(queue.onError()).rejects.toBeNull();
  });
});
