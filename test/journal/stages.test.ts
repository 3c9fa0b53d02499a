import {mkdtempSync, rmSync} from 'node:fs';
import {tmpdir} from 'node:os';
import {join} from 'node:path';
import {inspect} from 'node:util';
import {each, filter, map, Scheduler, showProgress, Superqueue} from '../../src';
import {openJournal} from '../../src/journal';
import {
  advance,
  boom,
  counter,
  flush,
  range,
  sleep,
  sorted,
  throwBoom,
  track,
  useFakeTimers,
  useGlobals,
  workClock,
} from '../helpers';

const setGlobals = useGlobals();
const folder = mkdtempSync(join(tmpdir(), 'superqueue-'));
const same = value => value;
let [files, path, options] = [0, '', undefined];
const open = async () => (options = {journal: await openJournal(path), name: 'stage', id: same});

beforeEach(() => ((path = join(folder, `${files++}.db`)), open()));
useFakeTimers();
afterEach(() => options.journal.close());
afterAll(() => rmSync(folder, {recursive: true}));

const values = () => Superqueue.from(range(20));
const both = queues => Promise.all(queues.map(queue => queue.collect().then(sorted)));

test.each([
  ['map', fn => map(range(20), fn, options)],
  ['each', fn => each(range(20), n => (fn(n), same), options)],
  ['filter', fn => filter(range(20), n => fn(n) % 4 && same, options)],
  ['upipe', fn => values().upipe(fn, options).collect().then(sorted)],
  [
    'opipe',
    fn =>
      values()
        .opipe(n => (fn(n) % 4 ? n : undefined), options)
        .collect(),
  ],
  [
    'a keyed opipe',
    fn =>
      values()
        .buffer(99)
        .opipe(fn, {...options, key: n => n % 3})
        .collect(),
  ],
  ['usplit', fn => both(values().usplit(n => [fn(n), n % 2], options))],
  ['consume', fn => values().consume(n => (fn(n), same), options)],
  [
    'expand',
    fn =>
      Superqueue.from([0])
        .expand(n => fn(n) / 2, {
          ...options,
          next: n => [2 * n + 1, 2 * n + 2, 0].filter(m => m < 20),
        })
        .collect()
        .then(sorted),
  ],
])('%s does only what is left after a failure, and nothing in a third run', async (_, start) => {
  const done = [];
  const work = n => (done.push(n), 2 * n);
  await expect(start(n => (n === 9 ? throwBoom() : work(n)))).rejects.toBe(boom);
  await options.journal.close();
  await open();
  const resumed = await start(work);
  expect(sorted(done)).toEqual(range(20));
  expect(await start(throwBoom)).toEqual(resumed);
  options = {...options, name: 'unbroken'};
  expect(await start(work)).toEqual(resumed);
});

test('a replay takes no slot and spends no budget, and its row counts it', async () => {
  await map(range(20), same, options);
  const scheduler = new Scheduler({autoStart: false});
  const queue = values().upipe(throwBoom, {...options, scheduler});
  expect(await queue.collect()).toEqual(range(20));
  expect([scheduler.stats.processed, queue.snapshot()[1].replayed]).toEqual([0, 20]);
});

test('any string is an id, 1 is not "1", and names are apart until cleared', async () => {
  const ids = [1, '1', '', '"1"', 'a\0b', 'a\0c', '\ud800', '\ud801', '__proto__', 1.5];
  const run = (name, fn) => map(ids, fn, {...options, name});
  await run('a', (_, i) => i);
  await run('b', () => 'b');
  await options.journal.clear('b');
  expect([await run('a', throwBoom), await run('b', same)]).toEqual([range(10), ids]);
});

test('the first run passes on the result as it will be read back', async () => {
  class Point {
    x = 1;
  }
  const cycle = {};
  cycle.self = cycle;
  const results = [
    undefined,
    null,
    -0,
    NaN,
    1n,
    {a: undefined},
    Array(2),
    new Point(),
    cycle,
    new Date(5),
    new Map([[1, new Set([2])]]),
    Uint8Array.of(1),
    {url: new URL('http://a.test/')},
    {toJSON: 1},
  ];
  const first = await map(range(results.length), n => results[n], options);
  const again = await map(range(results.length), throwBoom, options);
  // Jest's own classes are not those of Node's modules.
  const show = list => inspect(list, {depth: 9});
  expect([show(first), show(again)]).toEqual(range(2).map(() => show(results.with(7, {x: 1}))));
});

test('the first result of an id is the one that everybody gets', async () => {
  expect(await map([7, 7], async (_, i) => i, options)).toEqual([0, 0]);
});

test('callbacks that succeed while a stage is stopping are recorded, and close waits for them', async () => {
  const reading = (async () => {
    for await (const n of values().upipe(n => sleep(10 + n, n), {...options, concurrency: 4}))
      if (n === 0) break;
    await options.journal.close();
  })();
  await advance(100);
  await reading;
  await open();
  const work = jest.fn(same);
  await map(range(4), work, options);
  expect(work).not.toHaveBeenCalled();
});

test('an attempt that succeeds after its timeout is not paid for again', async () => {
  const work = jest.fn(n => sleep(20, n));
  const done = track(
    map([1], work, {...options, timeout: 10, retries: 1, retryDelay: 50, retryIf: () => true}),
  );
  await advance(100);
  expect([done.value, work.mock.calls.length]).toEqual([[1], 1]);
});

test('a result that usplit cannot route is not recorded', async () => {
  await expect(both(values().usplit(n => [n, 2], options))).rejects.toThrow('0 or 1');
  expect(await both(values().usplit(n => [n, 0], options))).toEqual([range(20), []]);
});

test.each([
  ['a function', {}, () => ({same}), 'UNSTORABLE', 'could not be cloned'],
  ['a Response', {}, () => [new Response()], 'UNSTORABLE', '`0` is a Response'],
  ['a result over 16 MiB', {}, () => 'x'.repeat(2 ** 24), 'UNSTORABLE', '16777218 bytes'],
  ['an id that is an object', {id: () => ({})}, same, 'UNSTORABLE', '`id()`'],
  ['an id that is missing', {id: () => undefined}, same, 'UNSTORABLE', '`id()`'],
  ['a closed journal', {}, n => (void options.journal.close(), n), 'CLOSED', 'is closed'],
])('%s fails the stage, past retries and onError', async (_, more, fn, code, message) => {
  const [work, onError] = [jest.fn(fn), jest.fn()];
  const result = values()
    .upipe(work, {...options, ...more, concurrency: 1, retries: 3, onError})
    .collect();
  await expect(result).rejects.toMatchObject({
    name: 'JournalError',
    code: `ERR_JOURNAL_${code}`,
    message: expect.stringContaining(message),
  });
  expect([work.mock.calls.length < 2, onError.mock.calls]).toEqual([true, []]);
});

test.each([
  [{name: undefined}, '`name`'],
  [{id: undefined}, '`id`'],
  [{journal: 'run.db'}, '`journal`'],
  [{journal: Promise.resolve()}, 'a promise'],
  [{name: 'a\0'}, 'not plain text'],
])('bad options are named: %j', (bad, message) => {
  expect(() => values().upipe(same, {...options, ...bad})).toThrow(message);
});

test('a replay obeys backpressure', async () => {
  await map(range(500), same, options);
  const slow = counter(500);
  const iterator = Superqueue.from(slow).upipe(throwBoom, options)[Symbol.asyncIterator]();
  await iterator.next();
  await advance(10);
  expect(slow.pulled).toBeLessThan(40);
  await iterator.return();
});

test('a long replay shares the event loop', async () => {
  await map(range(500), same, options);
  jest.useRealTimers();
  const performance = workClock();
  setGlobals({performance});
  const id = jest.fn(n => (performance.spend(1), n));
  const done = map(range(500), throwBoom, {...options, id});
  await flush();
  expect(id.mock.calls.length).toBeLessThan(50);
  expect(await done).toEqual(range(500));
});

test('the time left ignores what was replayed', async () => {
  await map(range(900), same, options);
  const queue = Superqueue.from(range(1000)).upipe(n => sleep(100, n), {
    ...options,
    concurrency: 1,
  });
  const write = jest.fn();
  const stop = showProgress(queue, {total: 1000, output: {write}});
  const done = queue.discard();
  await advance(2000);
  stop();
  expect(write.mock.calls.at(-1)[0]).toMatch(/^92% 920\/1,000, 8s left.*stage has replayed 900/);
  await advance(8000);
  await done;
});
