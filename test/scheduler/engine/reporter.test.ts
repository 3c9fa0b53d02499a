import {inspect} from 'node:util';
import {adaptive, map, Queue, Superqueue} from '../../../src';
import PQueue from '../../../src/p-queue';
import {advance, boom, never, sleep, throwBoom, track, useFakeTimers} from '../../helpers';

useFakeTimers();

function timesOf(scheduler, ...events) {
  const log = [];
  for (const event of events)
    scheduler.on(event, (...args) => log.push([event, args.at(-1).waitMs, args.at(-1).runMs]));
  return log;
}

test('events say how long a task waited, and how long its latest attempt ran', async () => {
  const queue = new Queue();
  const log = timesOf(queue, 'active', 'retry', 'completed', 'error');
  queue.add(() => sleep(100));
  queue.add(({attempt}) => sleep(10 * attempt).then(() => attempt > 1 || throwBoom()), {
    retries: 1,
    retryDelay: 5,
  });
  queue.add(never, {maxWait: 30});
  await advance(200);
  expect(log).toEqual([
    ['active', 0, undefined],
    ['error', 30, undefined],
    ['completed', 0, 100],
    ['active', 100, undefined],
    ['retry', 100, 10],
    ['active', 100, undefined],
    ['completed', 100, 20],
  ]);
});

test('an error listener alone gets them too, for plain tasks and for map', async () => {
  const scheduler = new Queue();
  const log = timesOf(scheduler, 'error');
  const work = ms => sleep(ms).then(() => ms === 7 && throwBoom());
  scheduler.addAll([20, 7].map(ms => () => work(ms)));
  await advance(100);
  track(map([20, 7], work, {scheduler}));
  await advance(100);
  expect(log).toEqual([
    ['error', 20, 7],
    ['error', 0, 7],
  ]);
});

test('what happened before anybody listened is not made up', async () => {
  const queue = new Queue();
  queue.addAll([() => sleep(10), () => sleep(10)]);
  const log = timesOf(queue, 'completed');
  await advance(20);
  expect(log).toEqual([
    ['completed', undefined, undefined],
    ['completed', undefined, 10],
  ]);
});

test('a timeout or an expiry names its work, and so does its event', async () => {
  const scheduler = new Queue({timeout: 10});
  const names = [];
  scheduler.on('error', (_, task) => names.push(task.name));
  const views = [
    scheduler.add(never),
    scheduler.add(never, {id: 'a', key: 7, maxWait: 5}),
    Superqueue.from(['u'])
      .expand(never, {scheduler, name: 'fetch', key: () => 'k', id: u => u, next: () => []})
      .collect(),
  ].map(track);
  await advance(100);
  expect(views.map(({value}) => value.message)).toEqual([
    'The task timed out after 10 ms',
    'The task did not start within 5 ms (id "a", key 7)',
    'The task timed out after 10 ms (id "u", key "k", stage "fetch")',
  ]);
  expect(views[2].value).toMatchObject({id: 'u', key: 'k', stage: 'fetch', timeout: 10});
  expect(names).toEqual([undefined, undefined, 'fetch']);
});

test('console.log shows counts and state', () => {
  const show = value => inspect(value, {breakLength: Infinity, compact: true});
  const [queue, adapter] = [new Queue(), new PQueue({concurrency: 1})];
  for (const each of [queue, adapter]) each.addAll([never, never]);
  expect(show(queue)).toMatch(
    /^Queue { size: 1, active: 1, concurrency: 1, .*blockedBy: 'concurrency', stats: { processed: 0/,
  );
  expect(show(adapter)).toMatch(/^PQueue { size: 1, pending: 1, /);
  expect(show(Superqueue.fromArray([1, 2]))).toBe(
    "Superqueue { name: 'queue', state: 'done', size: 2, pushCount: 2, ended: true, paused: false, piped: false }",
  );
});

test.each([
  ['active', [0, 100, 0]],
  ['retry', [100]],
  ['aborted', [30]],
])(
  'a lone %s listener gets the times too, with no other argument than its own',
  async (event, waits) => {
    const queue = new Queue({maxSize: 0});
    const seen = [];
    queue.on(event, (...args) => seen.push(args));
    await advance(1000);
    queue.add(() => sleep(100));
    queue
      .enqueue(({attempt}) => attempt > 1 || throwBoom(), {retries: event === 'retry' ? 1 : 0})
      .then(({result}) => track(result));
    track(queue.enqueue(never, {id: 'cancelled'}));
    await advance(30);
    queue.cancel('cancelled');
    await advance(100);
    queue.add(() => {});
    expect(seen.map(args => [args.length, args.at(-1).waitMs])).toEqual(
      waits.map(ms => [event === 'active' ? 1 : 2, ms]),
    );
  },
);

test('a task that is aborted in its retry delay keeps the time of its last attempt', async () => {
  const queue = new Queue({retries: 1, retryDelay: 1000});
  const log = timesOf(queue, 'aborted');
  queue.add(() => sleep(10).then(throwBoom));
  await advance(500);
  queue.clear();
  expect(log).toEqual([['aborted', 0, 10]]);
});

test('listeners that stay are still heard after an idle spell, and `idle` has no argument', async () => {
  const queue = new Queue();
  const [add, idle] = [jest.fn(), jest.fn()];
  const log = timesOf(queue.on('add', add).on('idle', idle), 'completed');
  for (const ms of [10, 20]) {
    queue.add(() => sleep(ms));
    await advance(100);
  }
  expect([add.mock.calls.length, idle.mock.calls, log.map(each => each[2])]).toEqual([
    2,
    [[], []],
    [10, 20],
  ]);
});

test('tasks are no longer timed once the listeners have left', async () => {
  const queue = new Queue();
  const listener = () => {};
  await queue.on('error', listener).add(() => {});
  await queue.off('error', listener).add(() => {});
  queue.add(() => sleep(10));
  const log = timesOf(queue, 'completed');
  await advance(10);
  expect(log).toEqual([['completed', undefined, undefined]]);
});

test('a failure is unhandled again once the last error listener has left', async () => {
  const queue = new Queue();
  const listener = () => {};
  const isMarkedHandled = async () => {
    const promise = queue.add(throwBoom);
    const then = jest.spyOn(promise, 'then');
    await Promise.prototype.catch.call(promise, () => {});
    return then.mock.calls.length > 1;
  };
  queue.on('error', listener);
  expect(await isMarkedHandled()).toBe(true);
  queue.off('error', listener);
  expect(await isMarkedHandled()).toBe(false);
});

test('`empty` comes when the last waiting task is cancelled, and so do the waits for it', async () => {
  const queue = new Queue();
  const empty = jest.fn();
  queue.on('empty', empty);
  for (const id of 'abc') queue.add(never, {id});
  const waits = [queue.onEmpty(), queue.onSizeLessThan(2)].map(track);
  queue.cancel('b');
  await advance(0);
  expect([empty.mock.calls.length, ...waits.map(wait => wait.state)]).toEqual([
    0,
    'pending',
    'resolved',
  ]);
  queue.on('aborted', () => queue.add(never)).cancel('c');
  await advance(0);
  expect([empty.mock.calls.length, waits[0].state]).toEqual([1, 'resolved']);
});

test('`onEmpty` resolves when the last task starts, though that adds another', async () => {
  const queue = new Queue();
  queue.add(() => sleep(10));
  queue.add(() => (queue.add(never), never()));
  const empty = track(queue.onEmpty());
  await advance(10);
  expect(empty.state).toBe('resolved');
});

test('a task that an `add` listener cancels is never `active`', () => {
  const queue = new Queue();
  const active = jest.fn();
  queue.on('add', () => queue.cancel('a')).on('active', active);
  queue.add(never, {id: 'a', timeout: 10});
  expect([active.mock.calls.length, jest.getTimerCount()]).toEqual([0, 0]);
});

test('a task that cancels itself leaves no timeout behind', () => {
  const queue = new Queue();
  queue.add(() => (queue.cancel('a'), never()), {id: 'a', timeout: 10});
  expect(jest.getTimerCount()).toBe(0);
});

test('the time that listeners take is not taken off a timeout', async () => {
  const queue = new Queue({timeout: 100, rateLimit: {limit: 9, interval: 10}});
  const result = track(queue.on('active', () => jest.advanceTimersByTime(60)).add(never));
  await advance(500);
  expect(result.at).toBe(160);
});

test('`retryIf` is not asked about a task that `pushback` has cancelled', async () => {
  const retryIf = jest.fn(() => true);
  const queue = new Queue({
    retries: 1,
    retryIf,
    pace: adaptive({pushback: () => queue.cancel('a')}),
  });
  await expect(queue.add(throwBoom, {id: 'a'})).rejects.toThrow('cancelled');
  expect(retryIf).not.toHaveBeenCalled();
});

test('a complaint about a callback’s answer has an ordinary `cause`', async () => {
  const error = await new Queue()
    .add(throwBoom, {retries: 1, retryDelay: () => 'soon'})
    .catch(error => error);
  expect(Object.getOwnPropertyDescriptor(error, 'cause')).toEqual(
    Object.getOwnPropertyDescriptor(new Error('', {cause: boom}), 'cause'),
  );
});
