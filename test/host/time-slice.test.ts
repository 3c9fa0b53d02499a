// The event loop is real here, and the clock moves only by the work that a test says it has done.

import {each, Queue, Scheduler, Superqueue} from '../../src';
import PQueue from '../../src/p-queue';
import {
  boom,
  counter,
  defer,
  flush,
  range,
  throwBoom,
  track,
  useGlobals,
  workClock,
} from '../helpers';

const setGlobals = useGlobals();
let spend;
beforeEach(async () => {
  await flush();
  const performance = workClock();
  ({spend} = performance);
  setGlobals({performance});
});

/** Each starts 4,000 units of work, and resolves when they are done. */
const workloads = {
  'a backlog': work => new Queue().addAll(range(4000).map(() => work)),
  async 'awaited adds'(work) {
    const queue = new Scheduler();
    for (let i = 0; i < 4000; i++) await queue.add(work);
  },
  PQueue: work => new PQueue({concurrency: 1}).addAll(range(4000).map(() => work)),
  'map over an array': work => each(range(4000), work, 2),
  'map without a limit': work => each(counter(4000), work),
  'an inline stage': work => Superqueue.from(counter(4000)).pipe(work).discard(),
  'a scheduled stage': work => Superqueue.fromArray(range(4000)).consume(work, 1),
  'a stage without a limit': work => Superqueue.fromArray(range(4000)).consume(work, Infinity),
  flat: work =>
    Superqueue.fromArray([
      (function* () {
        for (let i = 0; i < 4000; i++) yield work();
      })(),
    ])
      .flat()
      .discard(),
};

/** The milliseconds of work done in each turn of the event loop. */
async function turnsOf(start, ms) {
  const turns = [0];
  const counted = new Promise(resolve => {
    const count = () =>
      done.state === 'pending' ? (turns.push(0), setImmediate(count)) : resolve();
    setImmediate(count);
  });
  const done = track(start(() => (spend(ms), void (turns[turns.length - 1] += ms))));
  await counted;
  expect(done.state).toBe('resolved');
  return turns;
}

describe.each([0.01, 1])('with work of %d ms', ms => {
  test.each(Object.keys(workloads))('%s lets the event loop turn about every 5 ms', async name => {
    const turns = await turnsOf(workloads[name], ms);
    expect(Math.max(...turns)).toBeLessThanOrEqual(ms === 1 ? 10 : 6);
    expect(turns.length).toBeLessThan((4000 * ms) / 2);
  });
});

test('many schedulers share one budget', async () => {
  const start = work => Promise.all(range(20).map(() => each(range(400), work, 1)));
  const turns = await turnsOf(start, 0.02);
  expect(Math.max(...turns)).toBeLessThan(12);
});

test.each([
  ['maps', work => each(range(6), work)],
  ['pipelines', work => Superqueue.from(range(6)).consume(work)],
])('so do many short-lived %s', async (_, start) => {
  const loop = async work => {
    for (let i = 0; i < 2000; i++) await start(work);
  };
  expect(Math.max(...(await turnsOf(loop, 0.01)))).toBeLessThan(6);
});

test('the tasks that have waited for a turn do not all start in the next', async () => {
  const start = async work => {
    const [queue, gate] = [new Scheduler({concurrency: Infinity}), defer()];
    for (let added; (added = queue.add(work)), queue.size === 0;) await added;
    const long = range(4000).map(() => () => (work(), gate.promise));
    await queue.addAll([...long, gate.resolve]);
  };
  expect(Math.max(...(await turnsOf(start, 1)))).toBeLessThanOrEqual(10);
});

test('a few slow tasks are never held up', async () => {
  const start = work => new Queue().addAll(range(8).map(() => work));
  expect(await turnsOf(start, 50)).toEqual([400]);
});

test('nor are tasks between the caller’s own slow code', async () => {
  const queue = new Queue();
  for (let i = 0; i < 1100; i++) {
    spend(i < 1000 ? 0.001 : 20);
    const task = queue.add(() => i);
    expect(queue.active).toBe(1);
    await task;
  }
});

test('nor is a task refused for the sake of a turn', async () => {
  const queue = new Queue({maxSize: 0});
  for (let i = 0; i < 50; i++) await queue.add(() => spend(1));
  expect(queue.stats.succeeded).toBe(50);
});

test('a shared scheduler is not idle while a pipeline waits for its turn', async () => {
  const scheduler = new Queue();
  const idle = jest.fn();
  scheduler.on('idle', idle);
  const start = work =>
    Superqueue.from(counter(400))
      .pipe(n => (work(), n))
      .consume(() => {}, {scheduler});
  await turnsOf(start, 1);
  expect(idle).toHaveBeenCalledTimes(1);
});

test('time that passes between tasks delays nothing', async () => {
  const queue = new Queue();
  for (let i = 0; i < 100; i++) {
    const task = queue.add(() => flush().then(() => spend(100)));
    expect(queue.active).toBe(1);
    await task;
  }
});

test('PQueue reports the starts that follow a turn', async () => {
  const active = jest.fn();
  const queue = new PQueue({concurrency: 1}).on('active', active);
  await turnsOf(work => queue.addAll(range(50).map(() => work)), 1);
  expect(active).toHaveBeenCalledTimes(50);
});

const drop = () => 0;

describe.each([
  ['no setImmediate', {setImmediate: undefined}],
  ['one that throws', {setImmediate: throwBoom}],
  ['one that calls at once', {setImmediate: callback => callback()}],
  ['one without clearImmediate', {setImmediate: drop, clearImmediate: undefined}],
  ['timers that never fire', {setImmediate: drop, setTimeout: drop}],
  ['only setTimeout', {setImmediate: undefined, MessageChannel: undefined}],
  ['half a MessageChannel', {setImmediate: undefined, MessageChannel: class {}}],
  ['nothing', {setImmediate: undefined, MessageChannel: undefined, setTimeout: throwBoom}],
  ['no performance', {performance: undefined}],
  ['one that throws', {performance: {now: throwBoom}}],
])('on a host with %s', (_, globals) => {
  test.each(Object.keys(workloads))('%s finishes', async name => {
    setGlobals(globals);
    const work = jest.fn(() => spend(0.02));
    await workloads[name](work);
    expect(work).toHaveBeenCalledTimes(4000);
  });
});

describe('when every callback for a turn has been lost', () => {
  async function stall(start) {
    const working = {setImmediate, setTimeout};
    setGlobals({setImmediate: drop, setTimeout: drop, MessageChannel: undefined});
    const done = track(start(() => spend(1)));
    await flush();
    expect(done.state).toBe('pending');
    setGlobals(working);
  }

  test.each([Queue, PQueue])('the next task gets a %p going', async Kind => {
    const queue = new Kind({concurrency: 1});
    await stall(work => queue.addAll(range(50).map(() => work)));
    await queue.add(() => {});
    expect(queue.size).toBe(0);
  });

  test.each(['pipe', 'upipe'])('the next value gets %s going', async operator => {
    const queue = new Superqueue();
    let all;
    queue.push(...range(50));
    await stall(work => (all = queue[operator](n => (work(), n)).collect()));
    queue.push(50);
    queue.end();
    expect(await all).toHaveLength(51);
  });

  test('other schedulers go on, and never resume the one that was left', async () => {
    const left = new Queue();
    await stall(work => left.addAll(range(50).map(() => work)));
    const {size} = left;
    expect(Math.max(...(await turnsOf(workloads['a backlog'], 1)))).toBeLessThanOrEqual(10);
    expect(left.size).toBe(size);
  });
});

test('a quick async source that stalls, ends or fails has all its values passed on at once', async () => {
  const gate = defer();
  async function* source() {
    yield* range(1003);
    await gate.promise;
    yield* range(1003, 1003);
    throwBoom();
  }
  const seen = [];
  const done = track(Superqueue.from(source()).consume(n => seen.push(n), 1));
  await flush();
  expect(seen).toEqual(range(1003));
  gate.resolve();
  await flush();
  expect([seen, done.value]).toEqual([range(2006), boom]);
});

describe('beside a pipeline with a slow filter before its stage', () => {
  /** How much of the filter's work a task waits for, at most, while slots are free. */
  async function waitOf({ms, stagePriority, priority, passes}) {
    const scheduler = new Scheduler({concurrency: 100});
    const queue = Superqueue.from(counter(2000))
      .filter(n => (spend(ms), passes || n === 0))
      .upipe(() => {}, {scheduler, priority: stagePriority});
    track(queue.discard());
    const waits = [];
    for (let i = 0; i < 10; i++) {
      await flush();
      const addedAt = performance.now();
      waits.push(await scheduler.add(() => performance.now() - addedAt, priority));
    }
    queue.cancel();
    return Math.max(...waits);
  }

  describe.each([0.5, 5, 50])('of %d ms', ms => {
    test.each([
      [10, true],
      [10, false],
      [-5, true],
    ])(
      'a task of priority %d starts in the next turn (values pass: %p)',
      async (priority, passes) =>
        expect(await waitOf({ms, stagePriority: -5, priority, passes})).toBeLessThanOrEqual(
          10 + 3 * ms,
        ),
    );

    test('a lower priority waits only a few turns for a filter that passes nothing', async () =>
      expect(await waitOf({ms, stagePriority: 5, priority: 0, passes: false})).toBeLessThanOrEqual(
        50 + 50 * ms,
      ));
  });
});

test('clear() fails a map that has no task because it waits for the event loop', async () => {
  const scheduler = new Scheduler();
  const done = track(each(range(1000), () => spend(1), {scheduler, concurrency: 1}));
  do await flush();
  while (scheduler.active > 0);
  scheduler.clear();
  await scheduler.onIdle();
  await flush();
  expect(done.value?.name).toBe('TaskAbortedError');
});
