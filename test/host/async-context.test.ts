import {AsyncLocalStorage} from 'node:async_hooks';
import {map, Queue, Scheduler, Superqueue} from '../../src';
import PQueue from '../../src/p-queue';
import {advance, range, sleep, throwBoom, useFakeTimers} from '../helpers';

useFakeTimers();

let storage;
beforeEach(() => void (storage = new AsyncLocalStorage()));
afterEach(() => storage.disable());

test.each([
  ['plain tasks', () => new Scheduler({concurrency: 2}), undefined, 1],
  ['every attempt', () => new Scheduler({concurrency: 2}), {retries: 2, retryDelay: 1}, 3],
  ['the p-queue adapter', () => new PQueue({concurrency: 2}), undefined, 1],
])('100 adds each see their own values: %s', async (_, make, options, attempts) => {
  const queue = make();
  const seen = [];
  for (const i of range(100)) {
    const task = ({attempt}) => (
      seen.push([i, storage.getStore()]),
      attempt < attempts && throwBoom()
    );
    storage.run(i, () => queue.add(task, options));
  }
  await advance(10);
  expect(seen).toHaveLength(100 * attempts);
  expect(seen.filter(([i, store]) => i !== store)).toEqual([]);
});

test('a task that was added outside any context does not pick one up', async () => {
  const queue = new Queue({autoStart: false});
  const tasks = queue.addAll(
    range(3).map(() => () => {
      const store = storage.getStore();
      storage.enterWith('of an earlier task');
      return store;
    }),
  );
  storage.run('of the resumer', () => queue.resume());
  expect(await tasks).toEqual([undefined, undefined, undefined]);
});

test('every callback of a stage sees the values of the call that built it', async () => {
  const scheduler = new Queue();
  const seen = new Set();
  const look = name => value => (seen.add(`${name} ${storage.getStore()}`), value);
  const generate = function* (name) {
    for (const n of range(40)) yield look(name)(n);
  };
  const options = {scheduler, key: look('b'), onError: look('b'), retries: 1};
  const a = storage.run('a', () => Superqueue.from(generate('a')).pipe(look('a')));
  const b = storage.run('b', () => a.upipe(n => (look('b')(n) % 2 ? throwBoom() : n), options));
  const c = storage.run('c', () =>
    b
      .batch(look('c'))
      .pipe(() => generate('c'))
      .flat(),
  );
  const done = storage.run('d', () => c.consume(look('d'), {scheduler}));
  const mapped = storage.run('e', () =>
    map(generate('e'), n => sleep(1, look('e')(n)), {scheduler}),
  );
  await advance(100);
  await Promise.all([done, mapped]);
  expect([...seen].sort()).toEqual(['a a', 'b b', 'c c', 'd d', 'e e']);
});
