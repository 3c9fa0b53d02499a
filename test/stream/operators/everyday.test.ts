import {Superqueue} from '../../../src';
import {advance, boom, counter, range, sleep, throwBoom, track, useFakeTimers} from '../../helpers';

useFakeTimers();

test('filter and tap keep order, and pass undefined like any value', async () => {
  const seen = [];
  const queue = Superqueue.from([1, undefined, 2, 0])
    .tap(n => void seen.push(n))
    .filter(n => n !== 2);
  expect([await queue.collect(), seen]).toEqual([
    [1, undefined, 0],
    [1, undefined, 2, 0],
  ]);
});

test.each(['filter', 'tap'])(
  'an async callback of %s is an error that points to upipe',
  async name => {
    const queue = Superqueue.from([1]);
    const result = queue[name](async () => throwBoom()).collect();
    await expect(result).rejects.toThrow(new RegExp(`\`${name}\`.*\`upipe\``));
    expect(() => Superqueue.from([1])[name]()).toThrow('`callback`');
  },
);

describe('reduce', () => {
  test('awaits each step in order, whatever `concurrency` says', async () => {
    const queue = Superqueue.from([3, 2, 1]).concurrency(8);
    const done = track(queue.reduce((text, n) => sleep(n * 10, text + n), '>'));
    queue.concurrency(8);
    await advance(100);
    expect(done).toMatchObject({value: '>321', at: 60});
  });

  test('gives the initial value for no values, and keeps undefined', async () => {
    expect(await Superqueue.from([]).reduce(throwBoom, 5)).toBe(5);
    expect(await Superqueue.from([1]).reduce(() => {}, 5)).toBe(undefined);
  });

  test('rejects with its error and closes the source', async () => {
    const source = counter();
    await expect(Superqueue.from(source).reduce(throwBoom, 0)).rejects.toBe(boom);
    await expect(Superqueue.from([]).reduce()).rejects.toThrow('`callback`');
    expect(source.closed).toBe(true);
  });
});

describe('batch by weight', () => {
  const batches = (values, size, maxWeight) =>
    Superqueue.from(values)
      .batch(size, {weight: n => n, maxWeight})
      .collect();

  test('makes fives of 10-byte values at 50 bytes', async () => {
    expect((await batches(range(12).fill(10), 100, 50)).map(batch => batch.length)).toEqual([
      5, 5, 2,
    ]);
  });

  test('closes before the value that is too much, sends a heavier one alone, and keeps to its size', async () => {
    expect(await batches([30, 30, 99, 0, 1, 1, 1], 3, 50)).toEqual([
      [30],
      [30],
      [99],
      [0, 1, 1],
      [1],
    ]);
  });

  test('a batch that a heavy value opens has its own deadline', async () => {
    const queue = new Superqueue();
    const at = [];
    queue
      .batch(9, {weight: n => n, maxWeight: 5, maxWaitMs: 100})
      .consume(() => at.push(Date.now()));
    queue.push(3);
    await advance(60);
    queue.push(3);
    await advance(200);
    expect(at).toEqual([60, 160]);
  });

  test('bad weights are named', async () => {
    await expect(batches([-1], 5, 5)).rejects.toThrow('`weight()`');
    expect(() => batches([], 5)).toThrow('`maxWeight`');
    expect(() => Superqueue.from([]).batch(5, {maxWeight: 5})).toThrow('`weight`');
  });
});
