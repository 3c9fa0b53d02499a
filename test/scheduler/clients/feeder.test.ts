// What a stage's values look like to the scheduler that it shares.

import {each, Scheduler, Superqueue} from '../../../src';
import {
  advance,
  boom,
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
const count = (log, event) => log.filter(each => each.split(' ')[0] === event).length;

test('a stage that stops takes what it has read ahead off the scheduler, without events for it', async () => {
  const scheduler = new Scheduler();
  const log = logEvents(scheduler);
  const queue = Superqueue.from(range(9)).upipe(() => sleep(10, 1), {scheduler, key: () => 'one'});
  const results = track(queue.collect());
  await advance(15);
  queue.stop();
  expect(scheduler.size).toBe(0);
  await advance(100);
  expect([results.value, scheduler.isIdle, count(log, 'aborted'), count(log, 'empty')]).toEqual([
    [1, 1],
    true,
    0,
    0,
  ]);
});

describe('a value whose key is taken while it waits for a slot', () => {
  async function setAside() {
    const scheduler = new Scheduler({concurrency: 2});
    const log = logEvents(scheduler);
    for (const ms of [10, 20]) scheduler.add(() => sleep(ms));
    const queue = Superqueue.from(['value']).upipe(() => performance.now(), {
      scheduler,
      key: () => 'k',
      id: String,
    });
    const results = track(queue.collect());
    await flush();
    scheduler.add(() => sleep(100), {key: 'k', priority: 1});
    await advance(50);
    return {queue, results, events: () => log.filter(each => each.endsWith('value'))};
  }

  test('is announced once, and runs when the key is free', async () => {
    const {results, events} = await setAside();
    await advance(100);
    expect([results.value, events()]).toEqual([
      [110],
      ['add value', 'active value', 'completed value'],
    ]);
  });

  test('has its one outcome if the stage stops', async () => {
    const {queue, results, events} = await setAside();
    queue.stop();
    await flush();
    expect([results.value, events()]).toEqual([[], ['add value', 'aborted value']]);
  });

  test('has it too if the key is free again and the stage has no room', async () => {
    const scheduler = new Scheduler();
    const log = logEvents(scheduler);
    scheduler.pause();
    const queue = Superqueue.from(['a', 'b']).upipe(never, {
      scheduler,
      key: String,
      id: String,
      concurrency: 1,
    });
    track(queue.discard());
    await flush();
    scheduler.add(() => sleep(10), {key: 'a', priority: 1});
    scheduler.resume();
    await advance(20);
    queue.cancel();
    await flush();
    expect(log.filter(each => each.endsWith(' a'))).toEqual(['add a', 'aborted a']);
  });
});

test('the value of a stage does not overtake an older task of its key', async () => {
  const scheduler = new Scheduler({
    keyConcurrency: 9,
    keyRateLimit: {limit: 9, interval: 1000, weighted: true},
  });
  const now = () => performance.now();
  const tasks = [1, 9].map(cost => track(scheduler.add(now, {key: 'k', cost})));
  const values = track(
    Superqueue.from([1])
      .upipe(now, {scheduler, key: () => 'k'})
      .collect(),
  );
  await advance(3000);
  expect([tasks[1].value, values.value]).toEqual([1000, [2000]]);
});

test('stopped callbacks are told so, with the cause', async () => {
  const signals = [];
  track(each([0, 1], (n, _, {signal}) => (n ? throwBoom() : sleep(10, signals.push(signal)))));
  await advance(20);
  expect(signals[0].reason).toMatchObject({message: 'The work was stopped', cause: boom});
});

test('a stage without a limit keeps 16 values waiting in a paused scheduler, and one with a limit that many', async () => {
  const sizes = [Infinity, 3, 40].map(concurrency => {
    const scheduler = new Scheduler({autoStart: false});
    track(each(range(100), never, {scheduler, concurrency}));
    return scheduler;
  });
  await flush();
  expect(sizes.map(scheduler => scheduler.size)).toEqual([16, 3, 40]);
});

test('a keyed stage without a limit reads only a buffer ahead of a paused scheduler', async () => {
  const key = jest.fn(n => n);
  const queue = new Superqueue();
  queue.push(...range(500));
  track(
    queue.consume(never, {
      scheduler: new Scheduler({autoStart: false}),
      key,
      concurrency: Infinity,
    }),
  );
  await flush();
  expect(key.mock.calls.length).toBeLessThanOrEqual(32);
});

test('a scheduler that is closed takes 16 of the values that a stage had read ahead, however many ran before', async () => {
  const scheduler = new Scheduler();
  const work = jest.fn(() => sleep(10));
  const done = track(each(range(200), work, {scheduler, key: () => 'one'}));
  await advance(205);
  const before = work.mock.calls.length;
  void scheduler.close();
  await advance(5000);
  expect([work.mock.calls.length - before, done.value.name]).toEqual([16, 'QueueClosedError']);
});

test('a stage that is at its own limit is blamed on `concurrency` only while it is', async () => {
  const scheduler = new Scheduler({autoStart: false});
  const queue = Superqueue.from(range(3));
  track(queue.consume(() => sleep(10), {scheduler}));
  await flush();
  queue.concurrency(1);
  scheduler.pauseFor(1000, 'paused');
  scheduler.add(never, {key: 'paused'});
  scheduler.resume();
  expect(scheduler.snapshot()).toMatchObject({active: 1, blockedBy: 'concurrency'});
  await advance(25);
  expect(scheduler.snapshot()).toMatchObject({active: 1, blockedBy: 'rateLimit'});
});

test('a value that was given up on cannot disturb the one that follows its retry', async () => {
  const work = (n, {attempt}) => sleep(n === 0 && attempt === 1 ? 150 : 80, `${n}.${attempt}`);
  const scheduler = new Scheduler({holdSlot: true});
  const options = {scheduler, concurrency: 2, timeout: 100, retries: 1, retryIf: () => true};
  const results = track(Superqueue.from(range(4)).opipe(work, options).collect());
  await advance(1000);
  expect(results.value).toEqual(['0.2', '1.1', '2.1', '3.1']);
});

test('`setCost` names a bad cost, and a context shows what it is', async () => {
  await each([1], (_n, _index, context) => {
    expect(() => context.setCost('much')).toThrow('`cost`');
    expect(String(context)).toBe('[object TaskContext]');
  });
});

test('what is not a journal is refused by name', async () => {
  for (const journal of [null, {}])
    await expect(each([1], never, {journal, name: 'a', id: String})).rejects.toThrow(
      '`journal` to be what openJournal() resolves to',
    );
});
