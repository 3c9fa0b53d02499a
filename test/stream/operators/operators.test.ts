import {Superqueue} from '../../../src';
import {
  advance,
  counter,
  defer,
  flush,
  gauge,
  never,
  range,
  sleep,
  sorted,
  track,
  useFakeTimers,
} from '../../helpers';

useFakeTimers();

const of = (...values) => Superqueue.fromArray(values);
const collectAll = queues => Promise.all(queues.map(queue => queue.collect()));

describe('mapping', () => {
  test('pipe maps in order, and passes the value alone', async () => {
    const fn = jest.fn(n => (n % 2 ? n * 2 : undefined));
    expect(await of(1, 2, 3, 4, 5).pipe(fn).collect()).toEqual([2, 6, 10]);
    expect(fn).toHaveBeenLastCalledWith(5);
  });

  test('upipe emits as callbacks finish, and opipe in input order', async () => {
    const work = ms => sleep(ms, ms === 15 ? undefined : ms);
    const results = ['upipe', 'opipe'].map(name => track(of(30, 15, 10, 20)[name](work).collect()));
    await advance(30);
    expect(results.map(result => result.value)).toEqual([
      [10, 20, 30],
      [30, 10, 20],
    ]);
  });

  test('falsy values pass; only an undefined result filters', async () => {
    const values = [undefined, null, 0, '', false, NaN];
    const moved = Superqueue.from(values).batch(2).flat().umerge(of()).take(9).clone(1)[0];
    expect(await moved.collect()).toStrictEqual(values);
    for (const name of ['pipe', 'upipe', 'opipe']) {
      const source = of(...values);
      expect(await source[name](value => value).collect()).toEqual(values.slice(1));
    }
  });

  test('any thenable is awaited', async () => {
    expect(
      await of(1)
        .upipe(n => ({then: resolve => resolve(n + 1)}))
        .collect(),
    ).toEqual([2]);
  });

  test.each([1, 2, 5, 40, undefined])(
    'an async source peaks at concurrency %p',
    async concurrency => {
      const meter = gauge();
      const source = (async function* () {
        yield* range(100);
      })();
      const result = track(Superqueue.from(source).upipe(meter.work, concurrency).collect());
      await advance(1000);
      expect([meter.peak, sorted(result.value)]).toEqual([concurrency ?? 8, range(100)]);
    },
  );

  test('concurrency can be set before, and changed from a callback', async () => {
    const queue = of(...range(20)).concurrency(2);
    const starts = [];
    queue.consume(n => {
      starts.push(Date.now());
      if (n === 2) queue.concurrency(4);
      if (n === 6) queue.concurrency(1);
      return sleep(10);
    });
    await advance(35);
    queue.concurrency(3);
    await flush();
    expect(starts).toEqual([0, 0, 10, 10, 10, 10, 20, 30, 35, 35]);
  });

  test('opipe runs ahead of a stalled value by concurrency plus one buffer', async () => {
    const first = defer();
    const fn = jest.fn(n => (n === 0 ? first.promise : n));
    const result = of(...range(100))
      .opipe(fn, 4)
      .collect();
    await flush();
    expect(fn).toHaveBeenCalledTimes(20);
    first.resolve(0);
    expect(await result).toEqual(range(100));
  });
});

describe('forking and merging', () => {
  test.each(['split', 'usplit'])('%s routes by index, and undefined filters', async name => {
    const queues = of(...range(7))[name](n => (n === 6 ? undefined : [n || undefined, n % 2]));
    expect(await collectAll(queues)).toStrictEqual([
      [undefined, 2, 4],
      [1, 3, 5],
    ]);
  });

  test('clones each get every value, and inherit the concurrency', async () => {
    const clones = of(...range(6))
      .concurrency(2)
      .clone(3);
    const meter = gauge();
    clones.pop().consume(meter.work);
    expect(await collectAll(clones)).toEqual([range(6), range(6)]);
    await advance(30);
    expect(meter.peak).toBe(2);
  });

  test('umerge gives the values of both', async () => {
    expect(await of(1, 2).umerge(of(3, 4)).collect()).toEqual([1, 2, 3, 4]);
    expect(await Superqueue.merge().collect()).toEqual([]);
  });

  test('merge is fair between sources, even under backpressure', async () => {
    const endless = name => Superqueue.from(counter()).pipe(() => name);
    const merged = Superqueue.merge(endless('a'), new Superqueue(), endless('b'), endless('c'));
    const values = await merged.buffer(1).take(300).collect();
    for (const name of 'abc')
      expect(values.filter(value => value === name).length).toBeGreaterThan(90);
  });
});

describe('batch', () => {
  /** Pushes a value at each of these times, and returns when each batch came out. */
  async function batchesOf(times, ...args) {
    const queue = new Superqueue();
    const log = [];
    queue.batch(...args).consume(batch => log.push([Date.now(), batch.length]));
    times.forEach(time => setTimeout(queue.push, time, time));
    await advance(2000);
    expect(jest.getTimerCount()).toBe(0);
    return log;
  }

  test('groups by size and flushes the rest at the end', async () => {
    expect(
      await of(...range(7))
        .batch(3)
        .collect(),
    ).toEqual([[0, 1, 2], [3, 4, 5], [6]]);
    expect(await of(1, 2).batch(2).collect()).toEqual([[1, 2]]);
  });

  test('asks a predicate after each value, with the time of the first', async () => {
    const due = (size, startTime) => size === 3 || Date.now() - startTime >= 100;
    expect(await batchesOf([10, 20, 30, 50, 150], due)).toEqual([
      [30, 3],
      [150, 2],
    ]);
  });

  test.each([40, {idleMs: 40}])('flushes after a stall of %p', async options => {
    expect(await batchesOf([0, 30, 60, 200, 210, 220, 230], 4, options)).toEqual([
      [100, 3],
      [230, 4],
    ]);
  });

  test('flushes a steady trickle after maxWaitMs', async () => {
    const times = range(12).map(i => i * 55);
    expect(await batchesOf(times, 100, {maxWaitMs: 200, idleMs: 100})).toEqual([
      [200, 4],
      [420, 4],
      [640, 4],
    ]);
  });

  test('a deadline works alone', async () => {
    expect(await batchesOf([0, 10], Infinity, {maxWaitMs: 50})).toEqual([[50, 2]]);
  });
});

describe('flat and take', () => {
  test('flat opens iterables and async iterables by one level, and leaves the rest', async () => {
    const page = (async function* () {
      yield await sleep(10, 5);
    })();
    const result = track(
      of([1, [2]], [], new Set([3]), 'text', 4, null, page, of(6))
        .flat()
        .collect(),
    );
    await advance(10);
    expect(result.value).toEqual([1, [2], 3, 'text', 4, null, 5, 6]);
  });

  test('flat reads on demand, and closes what it was reading', async () => {
    const inner = counter();
    expect(await of(inner).flat().take(3).collect()).toEqual([0, 1, 2]);
    expect(inner).toMatchObject({closed: true, pulled: 16});
  });

  test('take ends without waiting for one value more', async () => {
    const queue = new Superqueue();
    queue.push(1, 2);
    expect(await queue.take(2).collect()).toEqual([1, 2]);
    expect(await new Superqueue().take(0).collect()).toEqual([]);
    expect(await of(1).take(5).collect()).toEqual([1]);
  });
});

describe('backpressure', () => {
  test('a source is not touched until it has a reader, and then stays a few buffers ahead', async () => {
    const source = counter();
    const queue = Superqueue.from(source);
    await flush();
    expect(source.pulled).toBe(0);
    let consumed = 0;
    queue
      .pipe(n => n)
      .upipe(n => n)
      .consume(() => (consumed++, sleep(1)), 1);
    await advance(500);
    expect(consumed).toBe(501);
    expect(source.pulled - consumed).toBeLessThanOrEqual(3 * 16 + 8);
  });

  test('buffer sets how far', async () => {
    const source = counter();
    const queue = Superqueue.from(source).buffer(2);
    queue.consume(never, 1);
    await flush();
    expect(source.pulled).toBe(3);
    queue.buffer(50);
    await flush();
    expect(source.pulled).toBe(51);
  });

  test('an unread branch, or clones collected one after the other, cannot deadlock', async () => {
    const [read, unread] = Superqueue.from(range(10_000)).split(n => [n, n % 2]);
    const [first, second] = read.clone();
    expect(await first.collect()).toHaveLength(5000);
    expect(await second.collect()).toHaveLength(5000);
    expect(unread.size()).toBe(5000);
  });

  test('the slowest clone that is being read sets the pace', async () => {
    const [fast, slow] = Superqueue.from(counter()).clone();
    fast.discard();
    slow.consume(() => sleep(10), 1);
    await advance(1000);
    expect(fast.pushCount()).toBeLessThanOrEqual(101 + 16);
  });
});

describe('a chain of 10,000 stages does not overflow the stack', () => {
  const chain = head =>
    range(10_000).reduce((queue, i) => queue[i % 10 ? 'pipe' : 'opipe'](n => n + 1), head);

  test('as values flow', async () => {
    expect(await chain(of(1, 2, 3)).collect()).toEqual([10_001, 10_002, 10_003]);
  });

  test('as a stop travels up', async () => {
    const head = new Superqueue();
    await chain(head).take(0).collect();
    expect([head.ended, head.snapshot().length]).toEqual([true, 10_003]);
  });

  test.each(['cancel', 'fail'])('as %s travels down', async name => {
    const head = new Superqueue();
    const result = chain(head).collect();
    head[name](new Error());
    await expect(result).rejects.toThrow();
  });
});
