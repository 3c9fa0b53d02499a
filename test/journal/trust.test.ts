import Database from 'libsql';
import * as fs from 'node:fs';
import {tmpdir} from 'node:os';
import {join} from 'node:path';
import {each, map, Scheduler, Superqueue} from '../../src';
import {openJournal} from '../../src/journal';
import {
  advance,
  boom,
  flush,
  never,
  range,
  sleep,
  throwBoom,
  track,
  useFakeTimers,
} from '../helpers';

const folder = fs.mkdtempSync(join(tmpdir(), 'superqueue-'));
const same = value => value;
let [files, path, journal, options] = [0, '', undefined, undefined];

beforeEach(async () => {
  journal = await openJournal((path = join(folder, `${files++}.db`)));
  options = {journal, name: 'ask', id: same};
});
useFakeTimers();
afterEach(() => journal.close());
afterAll(() => fs.rmSync(folder, {recursive: true}));

async function records(of = journal) {
  const found = [];
  for await (const {id, result} of of.results('ask')) found.push([id, result]);
  return found;
}

const stream = (ms, {signal}) =>
  new Promise(end => (setTimeout(end, ms, 'whole'), (signal.onabort = () => end('half'))));

describe('a result that was cut short is not recorded', () => {
  test('when another value fails', async () => {
    const ask = (n, context) =>
      n === 0 ? sleep(10).then(throwBoom) : n === 1 ? stream(50, context) : sleep(50, 'kept');
    track(Superqueue.from(range(3)).upipe(ask, options).collect());
    await advance(100);
    expect(await records()).toEqual([[2, 'kept']]);
  });

  test('after a timeout, so the retry asks again', async () => {
    const ask = (_, __, context) => stream(context.attempt === 1 ? 100 : 10, context);
    const result = track(
      map([0], ask, {...options, timeout: 50, retries: 1, retryDelay: 5, retryIf: () => true}),
    );
    await advance(200);
    expect([result.value, await records()]).toEqual([['whole'], [[0, 'whole']]]);
  });

  test('by a consume that returns early', async () => {
    const queue = Superqueue.from([0]);
    track(queue.consume(async (_, {signal}) => (await sleep(20), signal.aborted), options));
    await advance(10);
    queue.cancel();
    await advance(20);
    expect(await records()).toEqual([]);
  });
});

test('stop() records what opipe cannot pass on', async () => {
  const ask = (n, {signal}) => (n === 1 ? throwBoom() : sleep(10, signal && n));
  const queue = Superqueue.from(range(99)).opipe(ask, {
    ...options,
    concurrency: 4,
    retries: 1,
    retryDelay: 99,
  });
  const result = track(queue.collect());
  await advance(5);
  queue.stop();
  await advance(200);
  expect([result.value, (await records()).map(([id]) => id)]).toEqual([[0], [0, 2, 3]]);
});

describe('values with one id', () => {
  test.each([1, 8, 200])(
    'make one call at concurrency %d, in two stages too',
    async concurrency => {
      const ask = jest.fn(() => sleep(40, {text: 'a'}));
      const all = () =>
        map(range(20), ask, {...options, id: () => 'one', concurrency, timeout: 50});
      const result = track(Promise.all([all(), all()]));
      await advance(100);
      expect([ask.mock.calls.length, result.value.flat()]).toEqual([
        1,
        Array(40).fill({text: 'a'}),
      ]);
    },
  );

  test.each([
    ['fails', () => sleep(10).then(throwBoom)],
    ['times out', never],
  ])('the next has its turn, with a whole timeout, when the first %s', async (_, first) => {
    const ask = jest
      .fn()
      .mockImplementationOnce(first)
      .mockImplementation(() => sleep(45, 'b'));
    const more = {id: () => 'one', timeout: 50, onError: () => {}};
    const result = track(
      Superqueue.from(range(4))
        .upipe(ask, {...options, ...more})
        .collect(),
    );
    await advance(200);
    expect([ask.mock.calls.length, result.value]).toEqual([2, ['b', 'b', 'b']]);
  });

  test('make no call after stop()', async () => {
    const ask = jest.fn(() => sleep(10).then(throwBoom));
    const onError = jest.fn();
    const queue = Superqueue.from(range(4)).upipe(ask, {...options, id: () => 'one', onError});
    const result = track(queue.collect());
    await advance(5);
    queue.stop();
    await advance(100);
    expect([ask.mock.calls.length, onError.mock.calls, result.value]).toEqual([1, [[boom, 0]], []]);
  });
});

test('one name on a stage and on one that it feeds is refused', async () => {
  const first = () => Superqueue.from([0]).opipe(same, options).batch(2).flat();
  const again = await openJournal(path);
  await expect(first().consume(same, options)).rejects.toThrow(/another `name`/);
  await expect(each(first(), same, options)).rejects.toThrow(TypeError);
  expect(() => Superqueue.from(first()).upipe(same, {...options, journal: again})).toThrow(
    TypeError,
  );
  await again.close();
  const branches = Superqueue.from([0, 1]).split(n => [n, n]);
  expect(
    await Superqueue.merge(...branches.map(queue => queue.upipe(same, options))).collect(),
  ).toHaveLength(2);
});

test.each([
  ['a retry on a paused scheduler', throwBoom],
  ['an attempt that timed out and never ends', never],
])('close() does not wait for %s', async (_, ask) => {
  const scheduler = new Scheduler();
  track(map([0], ask, {...options, scheduler, timeout: 5, retries: 1, retryDelay: 10}));
  scheduler.pause();
  await advance(20);
  const closed = track(journal.close());
  await flush();
  expect(closed.state).toBe('resolved');
});

test('under another program’s write lock results wait, past their timeout, and close() with them', async () => {
  const editor = new Database(path);
  editor.exec('BEGIN IMMEDIATE');
  const ask = jest.fn(n => sleep(10, n));
  const result = track(map(range(8), ask, {...options, timeout: 50, retries: 2}));
  await advance(2000);
  const closed = track(journal.close());
  await advance(1000);
  expect([result.state, closed.state]).toEqual(['pending', 'pending']);
  editor.exec('ROLLBACK');
  await advance(200);
  expect([result.value, closed.state, ask.mock.calls.length]).toEqual([range(8), 'resolved', 8]);
  expect(editor.prepare('SELECT count(*) AS n FROM results').get().n).toBe(8);
});

test('values that start while results wait for a lock run once it is gone', async () => {
  const editor = new Database(path);
  editor.exec('BEGIN IMMEDIATE');
  const early = track(map([0], same, options));
  await advance(100);
  const late = track(map([1, 2], same, options));
  await advance(100);
  editor.exec('ROLLBACK');
  await advance(200);
  expect([early.value, late.value]).toEqual([[0], [1, 2]]);
});

test('a log that has been removed is an error, which carries the result', async () => {
  await map([0], same, options);
  fs.rmSync(`${path}-wal`);
  const error = await map([1], () => 'paid', options).catch(same);
  expect([error.code, error.message, error.result]).toEqual([
    'ERR_JOURNAL_IO',
    expect.stringContaining('-wal'),
    'paid',
  ]);
});

test('each result that is too large is on its own error', async () => {
  const scheduler = new Scheduler();
  const lengths = [];
  scheduler.on('error', error => lengths.push(error.result.length));
  const error = await map([0], n => 'x'.repeat(17 * 2 ** 20 + n), {...options, scheduler}).catch(
    same,
  );
  expect([error.result.length, lengths, Object.keys(error)]).toEqual([
    17 * 2 ** 20,
    [17 * 2 ** 20],
    expect.not.arrayContaining(['result']),
  ]);
});

test('a column of the user’s is no trouble, and a unique index is a clear error', async () => {
  await journal.close();
  new Database(path).exec(
    'ALTER TABLE results ADD note TEXT; CREATE UNIQUE INDEX mine ON results (json)',
  );
  options.journal = journal = await openJournal(path);
  await expect(map([0, 1], () => 'same', options)).rejects.toThrow(/UNIQUE.*results\.json/);
  expect(await records()).toEqual([[0, 'same']]);
});

(fs.existsSync('/proc/self/fd') ? test : test.skip)(
  'closing leaves no descriptor open',
  async () => {
    const before = fs.readdirSync('/proc/self/fd').length;
    for (const n of range(30)) {
      const other = await openJournal(join(folder, 'again.db'));
      await map([n], same, {...options, journal: other});
      await other.close();
    }
    expect(fs.readdirSync('/proc/self/fd').length).toBeLessThanOrEqual(before);
  },
);

test('results() gives ids and results of any kind, while forget() has values done again', async () => {
  const results = {1: new Date(5), a: undefined, b: {text: 'é'}};
  await map([1, '1', 'a', 'b'], id => results[id], options);
  await map([1], same, {...options, name: 'other'});
  expect((await records()).map(([id, result]) => [id, JSON.stringify(result)])).toEqual(
    ['1', 'a', 'b', 1].map(id => [id, JSON.stringify(results[id])]),
  );
  for await (const {id} of journal.results('ask')) if (id !== '1') await journal.forget('ask', id);
  const ask = jest.fn(same);
  await map([1, '1', 'a'], ask, options);
  expect(ask.mock.calls.map(([id]) => id)).toEqual([1, 'a']);
  await expect(journal.forget('ask', undefined)).rejects.toThrow('string or a finite number');
});

test('each journal in memory is its own, and makes no file', async () => {
  const [one, two] = [await openJournal(':memory:'), await openJournal(':memory:')];
  await map([0], same, {...options, journal: one});
  expect([await records(one), await records(two), fs.existsSync(':memory:')]).toEqual([
    [[0, 0]],
    [],
    false,
  ]);
  await Promise.all([one.close(), two.close()]);
  await expect(records(one)).rejects.toMatchObject({code: 'ERR_JOURNAL_CLOSED'});
});
