import {inspect} from 'node:util';
import {map, Queue, Superqueue} from '../../../src';
import PQueue from '../../../src/p-queue';
import {advance, never, sleep, throwBoom, track, useFakeTimers} from '../../helpers';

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
