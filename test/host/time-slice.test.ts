import {each, Queue, Scheduler, Superqueue} from '../../src';
import {afterTurn} from '../../src/host/event-loop';
import {advance, busyClock, counter, flush, range, sleep, track, useFakeTimers} from '../helpers';

useFakeTimers();

/** Each starts 4,000 units of work, and resolves when they are done. */
const workloads = {
  'a backlog': work => new Queue().addAll(range(4000).map(() => work)),
  async 'awaited adds'(work) {
    const queue = new Scheduler();
    for (let i = 0; i < 4000; i++) await queue.add(work);
  },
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
  const spend = busyClock();
  const turns = [0];
  const done = track(start(() => (spend(ms), void (turns[turns.length - 1] += ms))));
  for (await flush(); done.state === 'pending'; await flush()) {
    turns.push(0);
    jest.runOnlyPendingTimers();
  }
  jest.runOnlyPendingTimers();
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

test('a few slow tasks are never held up', async () => {
  const start = work => new Queue().addAll(range(8).map(() => work));
  expect(await turnsOf(start, 50)).toEqual([400]);
});

test('nor are tasks between the caller’s own slow code', async () => {
  const spend = busyClock();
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
  const spend = busyClock();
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

test('time that passes between tasks leaves no timer and delays nothing', async () => {
  const queue = new Queue();
  const done = track(queue.addAll(range(300).map(i => () => (i % 10 ? i : sleep(100)))));
  await advance(3000);
  expect([done.at, jest.getTimerCount()]).toEqual([3000, 0]);
});

test.each([['setImmediate'], ['setImmediate', 'MessageChannel']])(
  'a turn can be awaited and called off without %s',
  async (...missing) => {
    jest.useRealTimers();
    const originals = missing.map(name => globalThis[name]);
    const calledOff = jest.fn();
    let cleanUp;
    await new Promise(resolve => {
      missing.forEach(name => (globalThis[name] = undefined));
      afterTurn(calledOff)();
      cleanUp = afterTurn(resolve);
      missing.forEach((name, i) => (globalThis[name] = originals[i]));
    });
    cleanUp();
    expect(calledOff).not.toHaveBeenCalled();
  },
);
