// No slot idles while a value within reach could start, and priority holds.

import {AsyncLocalStorage} from 'node:async_hooks';
import {each, map, Queue, Scheduler, Superqueue} from '../../../src';
import {
  advance,
  flush,
  logEvents,
  never,
  range,
  sleep,
  throwBoom,
  track,
  useFakeTimers,
} from '../../helpers';

const HOUR = 3_600_000;
async function* generate(values) {
  yield* values;
}

/** Each runs `fn` for these values, which are all within reach. */
const kinds = {
  map: (values, fn, options) => map(values, fn, options),
  'upipe from an array': (values, fn, options) =>
    Superqueue.from(values).upipe(fn, options).discard(),
  'consume from an ended queue': (values, fn, options) =>
    Superqueue.fromArray(values).consume(fn, options),
  'the seeds of expand': (values, fn, options) =>
    Superqueue.from(values)
      .expand(fn, {...options, next: () => []})
      .discard(),
  'what expand finds': (values, fn, options) =>
    Superqueue.from([-1])
      .expand(n => (n < 0 ? n : fn(n)), {
        ...options,
        key: n => (n < 0 ? 'seed' : options.key?.(n)),
        next: n => (n < 0 ? values : []),
      })
      .discard(),
};

describe.each(Object.keys(kinds))('%s', kind => {
  useFakeTimers();
  const start = kinds[kind];

  test.each([
    ['the scheduler’s pause', scheduler => scheduler.pauseFor(10)],
    ['tasks in all slots', scheduler => range(4).forEach(() => scheduler.add(() => sleep(10)))],
  ])('starts a free key after %s, behind a key that is paused for an hour', async (_, hinder) => {
    const scheduler = new Scheduler({concurrency: 4}).pauseFor(HOUR, 'a');
    const starts = [];
    hinder(scheduler);
    track(
      start(range(501), n => void starts.push([n, Date.now()]), {
        scheduler,
        key: n => (n < 500 ? 'a' : 'b'),
      }),
    );
    await advance(100);
    expect(starts).toEqual([[500, 10]]);
    expect(scheduler.snapshot()).toMatchObject({size: 1, blockedBy: 'rateLimit'});
    const waits = [scheduler.onEmpty(), scheduler.onIdle()].map(track);
    await advance(HOUR);
    expect([starts.length, ...waits.map(wait => wait.at)]).toEqual([501, HOUR, HOUR]);
  });

  test('does not make nine hosts wait for a tenth', async () => {
    const scheduler = new Scheduler({
      keyRateLimit: key => (key === 0 ? {limit: 1, interval: HOUR} : undefined),
    });
    let last;
    track(
      start(range(1000), n => sleep(90).then(() => void (n % 10 && (last = Date.now()))), {
        scheduler,
        concurrency: 10,
        key: n => n % 10,
      }),
    );
    await advance(20_000);
    expect(last).toBeLessThanOrEqual(9100);
  });

  test.each([undefined, n => n])(
    'notices a raise of concurrency while paused, with the key %p',
    async key => {
      const scheduler = new Queue({autoStart: false});
      track(start(range(100), never, {scheduler, key}));
      await flush();
      expect(scheduler.snapshot()).toMatchObject({size: 1, blockedBy: 'paused'});
      scheduler.concurrency = 10;
      scheduler.resume();
      await flush();
      expect(scheduler.active).toBe(10);
    },
  );

  test.each([4, 40])(
    'at concurrency %d leaves the room under maxSize to one-off tasks',
    async concurrency => {
      const scheduler = new Scheduler({concurrency: 4, maxSize: 10});
      track(
        start(range(1000), () => sleep(100), {
          scheduler,
          concurrency,
          priority: -10,
          key: n => n % 50,
        }),
      );
      await advance(50);
      const urgent = range(10).map(() => track(scheduler.add(() => {}, 100)));
      expect(scheduler.size).toBe(10);
      await advance(50);
      expect(urgent.map(task => task.state)).toEqual(range(10).fill('resolved'));
    },
  );

  test('lets nothing expire that it has only read ahead', async () => {
    const scheduler = new Scheduler({concurrency: 4, maxWait: 250});
    const done = track(start(range(100), () => sleep(100), {scheduler, key: n => n % 10}));
    await advance(5000);
    expect(done).toMatchObject({state: 'resolved', at: 2500});
  });

  test('fails when the scheduler is cleared while it waits for a key, and each task has one outcome', async () => {
    const scheduler = new Scheduler({autoStart: false});
    const log = logEvents(scheduler);
    const done = track(start(range(100), never, {scheduler, key: n => n % 2}));
    await flush();
    scheduler.pauseFor(HOUR, 0).pauseFor(HOUR, 1).resume();
    await flush();
    scheduler.clear();
    await flush();
    const count = (...events) => log.filter(event => events.includes(event)).length;
    expect([done.value.name, scheduler.isIdle, jest.getTimerCount()]).toEqual([
      'TaskAbortedError',
      true,
      0,
    ]);
    expect([count('add'), count('idle')]).toEqual([count('completed', 'aborted'), 1]);
  });
});

describe('under fake timers', () => {
  useFakeTimers();

  test.each([
    ['keyed', () => range(200), n => n % 7],
    ['over an async generator', () => generate(range(200)), undefined],
  ])('a map of high priority, %s, is as quick beside a flood as alone', async (_, items, key) => {
    const scheduler = new Scheduler({concurrency: 4});
    const done = track(map(items(), () => sleep(10), {scheduler, priority: 100, key}));
    await flush();
    for (let i = 0; i < 1000; i++) scheduler.add(() => sleep(100));
    await advance(1000);
    expect(done.at).toBe(500);
  });

  test('a retry has the priority of a task that waits for its key', async () => {
    const scheduler = new Queue();
    scheduler.add(({attempt}) => attempt === 1 && throwBoom(), {key: 'k', retries: 1});
    for (let i = 0; i < 1000; i++) scheduler.add(() => sleep(10), 5);
    const urgent = track(scheduler.add(() => {}, {key: 'k', priority: 100}));
    await advance(100);
    expect(urgent.at).toBe(0);
  });

  test.each([20, 200])(
    '%d long calls that give back their estimate do not fill a bucket twice',
    async count => {
      const scheduler = new Scheduler({
        rateLimit: {limit: 1e6, interval: 1e6, burst: 1000, weighted: true},
      });
      const end = count * 1000 + 5000;
      for (const i of range(count))
        scheduler.add(({setCost}) => sleep(end + 1 + i / 10 - Date.now()).then(() => setCost(0)), {
          cost: 1000,
        });
      await advance(end);
      for (let i = 0; i < 5000; i++) scheduler.add(() => {});
      await advance(25);
      expect(scheduler.stats.succeeded - count).toBe(1025);
    },
  );

  test('a scheduler that is closed finishes the few keyed values that were read ahead, and no more', async () => {
    const scheduler = new Queue();
    const [few, many] = [10, 100].map(size =>
      track(each(range(size), () => sleep(1), {scheduler, key: n => n % 3})),
    );
    scheduler.close();
    await advance(200);
    expect([few.state, many.value.name]).toEqual(['resolved', 'QueueClosedError']);
  });

  test.each(Object.keys(kinds))(
    'each callback of %s starts from the stage’s async context',
    async kind => {
      const storage = new AsyncLocalStorage();
      const seen = new Set();
      const fn = n => void (seen.add(storage.getStore()), storage.enterWith(n));
      await storage.run('stage', () => kinds[kind](range(20), fn, {concurrency: 2}));
      storage.disable();
      expect([...seen]).toEqual(['stage']);
    },
  );
});

test('on a real clock, five hosts that come sorted all start at once', async () => {
  const scheduler = new Scheduler({keyRateLimit: {limit: 1, interval: 2000}});
  const controller = new AbortController();
  const starts = [];
  const fn = n => starts.push(n) === 5 && controller.abort();
  await each(range(100_000), fn, {
    scheduler,
    key: n => Math.floor(n / 20_000),
    signal: controller.signal,
  }).catch(() => {});
  expect(starts).toEqual([0, 20_000, 40_000, 60_000, 80_000]);
});
