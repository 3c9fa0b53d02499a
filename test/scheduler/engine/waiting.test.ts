// Who goes first when room, keys, key limits, retries and stages meet.

import {adaptive, each, Queue, Scheduler, Superqueue} from '../../../src';
import {advance, flush, never, range, sleep, throwBoom, track, useFakeTimers} from '../../helpers';

useFakeTimers();

function timeline(options) {
  const scheduler = new Scheduler(options);
  const log = [];
  const work = async (name, fails = false) => {
    log.push(`${name} ${performance.now()}`);
    await sleep(100);
    if (fails) throwBoom();
  };
  const task =
    (name, {retries = 0}) =>
    ({attempt}) =>
      work(name, attempt <= retries);
  return {
    scheduler,
    work,
    add: (name, more = {}) => track(scheduler.add(task(name, more), {id: name, ...more})),
    enqueue: (name, more = {}) => track(scheduler.enqueue(task(name, more), more)),
    starts: () => advance(5000).then(() => log.join(', ')),
  };
}

describe('waiting for room', () => {
  test('is first come, first served, though `add` takes a free slot meanwhile', async () => {
    const {scheduler, add, enqueue, starts} = timeline({maxSize: 0});
    add('a1', {key: 'a'});
    enqueue('a2', {key: 'a'});
    enqueue('b', {key: 'b'});
    add('c');
    expect(scheduler.snapshot().blockedBy).toBe('key');
    expect(await starts()).toBe('a1 0, c 0, a2 100, b 100');
  });

  test('is not needed by a task that can start, even when the backlog is full', async () => {
    const {add, enqueue, starts} = timeline({maxSize: 1});
    add('a1', {key: 'a'});
    add('a2', {key: 'a'});
    enqueue('b');
    expect(await starts()).toBe('a1 0, b 0, a2 100');
  });

  test('goes on at once behind a task that can never fit', async () => {
    const {scheduler, add, enqueue, starts} = timeline({
      maxSize: 0,
      rateLimit: {limit: 9, interval: 1000, weighted: true},
    });
    add('a');
    const costly = enqueue('costly', {cost: 9});
    enqueue('cheap');
    scheduler.rateLimit = {limit: 5, interval: 1000, weighted: true};
    expect([await starts(), costly.value.name]).toEqual(['a 0, cheap 0', 'RangeError']);
  });

  test('is blamed on the key, not on a rate limit that has room', () => {
    const {scheduler, add, enqueue} = timeline({maxSize: 0, rateLimit: {limit: 9, interval: 1000}});
    add('a1', {key: 'a'});
    enqueue('a2', {key: 'a'});
    expect(scheduler.snapshot().blockedBy).toBe('key');
  });
});

describe('a new task', () => {
  test('of a higher priority starts at once past one that waits for a rate limit, whatever `maxSize`', async () => {
    const {add, starts} = timeline({
      maxSize: 1,
      rateLimit: {limit: 9, interval: 1000, weighted: true},
    });
    add('a');
    add('costly', {cost: 9});
    add('urgent', {priority: 1});
    expect(await starts()).toBe('a 0, urgent 0, costly 1000');
  });

  test.each([
    [1, 'a 0, new 0, costly 1000'],
    [0, 'a 0, costly 1000, new 2000'],
  ])('of priority %d, behind a costly one of its key', async (priority, expected) => {
    const {add, starts} = timeline({
      keyConcurrency: 9,
      keyRateLimit: {limit: 9, interval: 1000, weighted: true},
    });
    add('a', {key: 'k'});
    add('costly', {key: 'k', cost: 9});
    add('new', {key: 'k', priority});
    expect(await starts()).toBe(expected);
  });

  test('does not take the turn of its key from an equal', async () => {
    const {add, starts} = timeline({concurrency: 1});
    add('first');
    for (const name of ['a1', 'b1', 'a2', 'a3']) add(name, {key: name[0]});
    expect(await starts()).toBe('first 0, a1 100, b1 200, a2 300, a3 400');
  });
});

describe('the older goes first', () => {
  test('between a keyed task and the value of a stage', async () => {
    const {scheduler, add, work, starts} = timeline({concurrency: 1});
    add('first');
    add('older', {key: 'a'});
    track(each(['value'], name => work(name), {scheduler}));
    await flush();
    add('younger', {key: 'b'});
    expect(await starts()).toBe('first 0, older 100, value 200, younger 300');
  });

  test('and a task whose priority is set counts as new', async () => {
    const {scheduler, add, starts} = timeline({concurrency: 1});
    add('first');
    add('moved');
    add('keyed', {key: 'a'});
    scheduler.setPriority('moved', 0);
    expect(await starts()).toBe('first 0, keyed 100, moved 200');
  });

  test('and a paused key does not lend its age to the next key', async () => {
    const {scheduler, add, starts} = timeline({concurrency: 1});
    add('first');
    add('paused', {key: 'a'});
    add('plain');
    add('keyed', {key: 'b'});
    scheduler.pauseFor(1000, 'a');
    expect(await starts()).toBe('first 0, plain 100, keyed 200, paused 1000');
  });

  test('nor does a younger paused key hold up an older one', async () => {
    const {scheduler, add, starts} = timeline({concurrency: 1, keyConcurrency: 2});
    add('first');
    add('a1', {key: 'a'});
    add('b', {key: 'b'});
    add('plain');
    add('a2', {key: 'a'});
    scheduler.cancel('a1');
    scheduler.pauseFor(1000, 'a');
    expect(await starts()).toBe('first 0, b 100, plain 200, a2 1000');
  });
});

describe('keys that come out of a pause together', () => {
  async function afterPause(tasks, meanwhile = _line => {}) {
    const line = timeline({concurrency: 1});
    for (const [name, priority] of tasks) {
      line.scheduler.pauseFor(10 * (9 - name.charCodeAt(0) + 97), name[0]);
      line.add(name, {key: name[0], priority});
    }
    line.add('first', {priority: -9});
    await advance(95);
    meanwhile(line);
    return (await line.starts()).replace(/ \d+/g, '');
  }

  test('keep their order', async () => {
    expect(
      await afterPause([
        ['a', 0],
        ['b', 0],
        ['c', 0],
      ]),
    ).toBe('first, a, b, c');
  });

  test('go by priority, among themselves and with a key that was never paused', async () => {
    const order = await afterPause(
      [
        ['a', 1],
        ['b', 5],
        ['c', 3],
      ],
      ({add}) => add('z', {key: 'z', priority: 4}),
    );
    expect(order).toBe('first, b, z, c, a');
  });

  test('go on when the first of them is cancelled', async () => {
    const order = await afterPause(
      [
        ['a', 0],
        ['b', 0],
        ['c', 0],
      ],
      ({scheduler}) => scheduler.cancel('a'),
    );
    expect(order).toBe('first, b, c');
  });
});

describe('a key with a rate limit', () => {
  test('that is paused while it waits goes on when the pause ends', async () => {
    const {scheduler, add, starts} = timeline({keyRateLimit: {limit: 1, interval: 300}});
    for (const name of ['a1', 'a2']) add(name, {key: 'a'});
    await advance(150);
    scheduler.pauseFor(500, 'a');
    expect(await starts()).toBe('a1 0, a2 650');
  });

  test('starts a cheap task once the costly one ahead of it is moved behind', async () => {
    const {scheduler, add, starts} = timeline({
      keyConcurrency: 9,
      keyRateLimit: {limit: 9, interval: 1000, weighted: true},
    });
    add('a', {key: 'k'});
    add('costly', {key: 'k', cost: 9});
    add('cheap', {key: 'k'});
    scheduler.setPriority('costly', -1);
    expect(await starts()).toBe('a 0, cheap 0, costly 1000');
  });

  test('is not blamed once its task has gone', async () => {
    const {scheduler, add} = timeline({});
    scheduler.pauseFor(1000, 'paused');
    add('gone', {key: 'paused'});
    for (const name of ['a1', 'a2']) add(name, {key: 'a'});
    expect(scheduler.snapshot().blockedBy).toBe('rateLimit');
    scheduler.cancel('gone');
    expect(scheduler.snapshot().blockedBy).toBe('key');
  });

  test('runs nothing that its own `keyRateLimit` function has cancelled', async () => {
    const {scheduler, add, starts} = timeline({keyRateLimit: () => void scheduler.cancel('a')});
    const view = add('a', {key: 'k'});
    expect([await starts(), view.value.name, scheduler.isIdle]).toEqual([
      '',
      'TaskAbortedError',
      true,
    ]);
  });

  test('has a pace of no more slots than `keyConcurrency`', () => {
    const {scheduler, add} = timeline({pace: adaptive({perKey: true}), keyConcurrency: 2});
    add('a', {key: 'k'});
    expect(scheduler.snapshot().pace).toMatchObject({key: 'k', concurrency: 2});
  });
});

describe('a retry that is due', () => {
  /** It waits for the one slot from 110 ms on, with `other` of priority 3. */
  async function due(priority, act) {
    const line = timeline({concurrency: 1});
    line.add('retry', {key: 'k', retries: 1, retryDelay: 10, priority});
    line.add('busy', {priority: -9});
    await advance(150);
    line.add('other', {priority: 3});
    act(line);
    return (await line.starts()).replace(/ \d+/g, '').replace('retry, busy, ', '');
  }

  test('takes the priority of a task that comes to wait for its key', async () => {
    expect(await due(-1, ({add}) => add('urgent', {key: 'k', priority: 5}))).toBe(
      'retry, urgent, other',
    );
  });

  test('gives it back when that task leaves', async () => {
    const order = await due(-1, ({add, scheduler}) => {
      add('urgent', {key: 'k', priority: 5});
      add('low', {priority: -2});
      scheduler.cancel('urgent');
    });
    expect(order).toBe('other, retry, low');
  });

  test('keeps its own if that is higher, and its place among retries', async () => {
    const {add, starts} = timeline({concurrency: 1});
    for (const name of ['a', 'b'])
      add(name, {key: name, retries: 1, retryDelay: name === 'a' ? 110 : 20});
    add('busy');
    await advance(250);
    add('low', {key: 'a', priority: -1});
    expect(await starts()).toBe('a 0, b 100, busy 200, a 300, b 400, low 500');
  });

  test('is reported with its own priority', async () => {
    const priorities = [];
    await due(-1, ({add, scheduler}) => {
      scheduler.on('active', ({id, priority}) => id === 'retry' && priorities.push(priority));
      add('urgent', {key: 'k', priority: 5});
    });
    expect(priorities).toEqual([-1]);
  });
});

describe('with `holdSlot`', () => {
  test('the late result of an attempt is not taken for that of its retry', async () => {
    const scheduler = new Scheduler({
      holdSlot: true,
      timeout: 100,
      retries: 1,
      retryIf: () => true,
    });
    const result = track(scheduler.add(({attempt}) => sleep(attempt === 1 ? 150 : 90, attempt)));
    await advance(500);
    expect([result.value, result.at]).toEqual([2, 190]);
  });

  test('a keyed retry still waits out its delay after the attempt has ended', async () => {
    const scheduler = new Scheduler({
      holdSlot: true,
      timeout: 100,
      retries: 1,
      retryIf: () => true,
      retryDelay: 300,
    });
    const result = track(scheduler.add(({attempt}) => attempt > 1 || sleep(150), {key: 'a'}));
    await advance(1000);
    expect(result.at).toBe(400);
  });
});

test('a keyed task that never ran frees no place of its key', async () => {
  const {scheduler, add, starts} = timeline({});
  for (const name of ['a1', 'a2', 'a3']) add(name, {key: 'a'});
  scheduler.cancel('a2');
  expect(await starts()).toBe('a1 0, a3 100');
});

test('a task may start at the very end of its `maxWait`', async () => {
  const queue = new Queue({autoStart: false});
  setTimeout(() => queue.resume(), 50);
  const result = track(queue.add(() => 'ran', {maxWait: 50}));
  await advance(50);
  expect(result.value).toBe('ran');
});

test('`clear` and `close` say which it was', async () => {
  const queue = new Queue();
  const [running, waiting] = range(2).map(() => track(queue.add(never)));
  queue.clear();
  await queue.close({abort: true});
  expect([waiting.value.message, running.value.message]).toEqual([
    'The queue was cleared',
    'The queue was closed',
  ]);
});

test.each([
  ['all slots are in use', {concurrency: 1}, () => {}],
  ['the scheduler is paused', {}, scheduler => scheduler.pauseFor(1000)],
  [
    'other tasks wait for a rate limit',
    {rateLimit: {limit: 1, interval: 1000}},
    scheduler => scheduler.add(never),
  ],
])('a keyed stage asks for no more look-ahead while %s', async (_, options, act) => {
  const scheduler = new Scheduler(options);
  const queue = new Superqueue();
  queue.push(...range(100));
  track(queue.consume(never, {scheduler, key: () => 'one', concurrency: 8}));
  await flush();
  act(scheduler);
  expect(queue.snapshot()[1]).not.toHaveProperty('needsLookahead');
});
