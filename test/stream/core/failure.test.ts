import {getEventListeners} from 'node:events';
import {QueueClosedError, Superqueue, TaskAbortedError} from '../../../src';
import {
  advance,
  boom,
  counter,
  flush,
  never,
  range,
  sleep,
  throwBoom,
  track,
  useFakeTimers,
} from '../../helpers';

useFakeTimers();

const same = n => n;
const failAt = bad => n => (n === bad ? throwBoom() : n);
const stuck = () => ({[Symbol.asyncIterator]: () => ({next: never, return: never})});

/** What a reader gets, with the error as the last entry. */
async function read(queue) {
  const seen = [];
  try {
    for await (const value of queue) seen.push(value);
  } catch (error) {
    seen.push(error);
  }
  return seen;
}

const operators = {
  pipe: queue => queue.pipe(same),
  upipe: queue => queue.upipe(same),
  opipe: queue => queue.opipe(same),
  split: queue => Superqueue.merge(...queue.split(n => [n, n % 2])),
  usplit: queue => Superqueue.merge(...queue.usplit(n => [n, n % 2])),
  clone: queue => queue.clone(1)[0],
  umerge: queue => queue.umerge(new Superqueue()),
  'batch and flat': queue => queue.batch(3).flat(),
  take: queue => queue.take(1000),
  from: queue => Superqueue.from(queue),
};

describe.each(Object.entries(operators))('through %s', (_, operator) => {
  test('break closes the source', async () => {
    const source = counter();
    for await (const n of operator(Superqueue.from(source))) if (n === 5) break;
    expect(source.closed).toBe(true);
  });

  test('a failure downstream closes the source', async () => {
    const source = counter();
    await expect(operator(Superqueue.from(source)).consume(failAt(5))).rejects.toBe(boom);
    expect(source.closed).toBe(true);
  });

  test('a failure upstream comes after every value before it', async () => {
    const seen = await read(operator(Superqueue.from(counter()).pipe(failAt(50))));
    expect(seen.pop()).toBe(boom);
    expect(seen.sort((a, b) => a - b)).toEqual(range(50));
  });

  test('an abort rejects at once, though the source is stuck', async () => {
    const controller = new AbortController();
    const result = operator(Superqueue.from(stuck(), {signal: controller.signal})).collect();
    await flush();
    controller.abort('why');
    await expect(result).rejects.toMatchObject({name: 'TaskAbortedError', cause: 'why'});
  });
});

describe('a stage that fails', () => {
  test('starts nothing more, aborts its callbacks and waits; those that took their signal bring nothing', async () => {
    const signals = [];
    const work = (n, {signal}) => (
      signals.push(signal),
      sleep(n === 1 ? 10 : 50, n).then(failAt(1))
    );
    const result = track(read(Superqueue.fromArray(range(9)).upipe(work, 3)));
    await advance(10);
    expect(signals.map(signal => signal.aborted)).toEqual([true, false, true]);
    await advance(40);
    expect(result).toMatchObject({value: [boom], at: 50});
    expect(signals).toHaveLength(3);
  });

  test('does not retry, and does not wait past their timeout, for those it aborted', async () => {
    const work = jest.fn(n =>
      [never, throwBoom, () => sleep(5).then(() => Promise.reject('late'))][n](),
    );
    const options = {timeout: 30, retries: 3, retryIf: error => error !== boom};
    const result = track(Superqueue.fromArray(range(3)).consume(work, options));
    await advance(100);
    expect(result).toMatchObject({value: boom, at: 30});
    expect(work).toHaveBeenCalledTimes(3);
  });

  test('as opipe passes on only what came before the failed value', async () => {
    const work = n => sleep([30, 10, 20, 5][n], n).then(failAt(2));
    const result = track(read(Superqueue.fromArray(range(4)).opipe(work)));
    await advance(30);
    expect(result.value).toEqual([0, 1, boom]);
  });

  test('has its partial batch saved, with a signal that has not aborted', async () => {
    const saved = [];
    const save = (batch, {signal}) => sleep(10).then(() => saved.push([batch, signal.aborted]));
    const result = track(Superqueue.from(counter()).pipe(failAt(2)).batch(5).consume(save));
    await advance(10);
    expect([saved, result.value]).toEqual([[[[0, 1], false]], boom]);
  });

  test('ends every output, and one reader is enough', async () => {
    const [read, unread] = Superqueue.fromArray([1]).split(throwBoom);
    const tail = unread.pipe(same);
    await expect(read.collect()).rejects.toBe(boom);
    await flush();
    expect(tail.ended).toBe(true);
    await expect(tail.collect()).rejects.toBe(boom);
  });

  test('reports the source’s error if that came first', async () => {
    const source = (function* () {
      yield* range(3);
      throw boom;
    })();
    const work = jest.fn(() => sleep(10).then(() => Promise.reject(new Error('second'))));
    const result = track(
      Superqueue.from(source)
        .opipe(n => sleep(n * 50, n))
        .consume(work, 1),
    );
    await advance(100);
    expect([result.value, work.mock.calls.length]).toEqual([boom, 1]);
  });

  test('in a merge stops the other sources and keeps what they have produced', async () => {
    const failing = new Superqueue();
    const source = counter();
    const other = Superqueue.from(source);
    const merged = Superqueue.merge(failing, other).pause();
    const result = read(merged);
    await flush();
    failing.fail(boom);
    await flush();
    expect(source.closed).toBe(true);
    merged.resume();
    expect(await result).toEqual([...range(source.pulled), boom]);
  });

  test('in a fork that is merged again loses nothing from the slower branch', async () => {
    const [fast, slow] = Superqueue.from(counter()).pipe(failAt(2)).clone();
    const result = track(read(fast.umerge(slow.upipe(n => sleep(10, -n - 1)))));
    await advance(10);
    expect(result.value).toEqual([0, 1, -1, -2, boom]);
  });
});

describe('onError', () => {
  test.each(['upipe', 'opipe'])('lets %s skip a value after its retries, and go on', async name => {
    const dead = [];
    const work = jest.fn(failAt(1));
    const onError = (error, n) => sleep(10).then(() => dead.push([error, n]));
    const result = track(
      Superqueue.fromArray(range(3))[name](work, {retries: 1, onError}).collect(),
    );
    await advance(10);
    expect(result).toMatchObject({value: [0, 2], at: 10});
    expect([dead, work.mock.calls.length]).toEqual([[[boom, 1]], 4]);
  });

  test('that is slow holds the stage back', async () => {
    const source = counter();
    Superqueue.from(source).consume(throwBoom, {concurrency: 2, onError: never});
    await flush();
    expect(source.pulled).toBe(16);
  });

  test.each([throwBoom, async () => throwBoom()])('that throws fails the stage', async onError => {
    await expect(
      Superqueue.fromArray([1]).consume(() => Promise.reject('first'), {onError}),
    ).rejects.toBe(boom);
  });
});

describe('stopping', () => {
  test('a fork stops its source only when no branch is left', async () => {
    const source = counter();
    const [first, second] = Superqueue.from(source).clone();
    const reader = second[Symbol.asyncIterator]();
    await first.take(3).collect();
    for (const n of range(100)) expect((await reader.next()).value).toBe(n);
    expect([source.closed, first.size()]).toEqual([false, 0]);
    await reader.return();
    expect(source.closed).toBe(true);
  });

  test('a queue fed by hand ends, keeps its values and tells its producers why', async () => {
    const queue = new Superqueue().buffer(2);
    const result = track(queue.consume(throwBoom, 1));
    queue.push(1, 2, 3, 4);
    const write = track(queue.write(5));
    await flush();
    expect([result.value, queue.ended]).toEqual([boom, true]);
    expect(write.value).toBeInstanceOf(QueueClosedError);
    expect(() => queue.push(6)).toThrow(
      expect.objectContaining({name: 'QueueClosedError', cause: boom}),
    );
    expect(await Promise.all(range(4).map(() => queue.shiftUnsafe()))).toEqual([
      2,
      3,
      4,
      Superqueue.EOF,
    ]);
  });

  test('cancel stops both ways now: signals abort and buffered values are dropped', async () => {
    const source = counter();
    const signals = [];
    const middle = Superqueue.from(source).pipe(same);
    const result = read(
      middle.upipe((n, {signal}) => (signals.push(signal), n < 3 ? n : never()), 2).batch(9),
    );
    await flush();
    middle.cancel('why');
    expect([source.closed, signals.at(-1).aborted, middle.size()]).toEqual([true, true, 0]);
    expect(await result).toEqual([
      expect.objectContaining({name: 'TaskAbortedError', cause: 'why'}),
    ]);
    await expect(middle.shiftUnsafe()).rejects.toThrow(TaskAbortedError);
  });

  test('a cancelled consume waits for its callbacks, and needs no handler', async () => {
    const queue = Superqueue.fromArray([1]);
    const done = queue.consume(() => sleep(10));
    await flush();
    queue.cancel();
    await advance(9);
    expect(queue.snapshot()[1]).toMatchObject({running: 1});
    await advance(1);
    await expect(done).rejects.toThrow(TaskAbortedError);
  });

  test('a cancelled queue fed by hand keeps its values from a reader, for shiftUnsafe', async () => {
    const queue = new Superqueue().pause();
    queue.push(1);
    const waiting = queue.shiftUnsafe();
    queue.cancel();
    await flush();
    await expect(waiting).rejects.toThrow(TaskAbortedError);
    await expect(queue.collect()).rejects.toThrow(TaskAbortedError);
    expect([await queue.shiftUnsafe(), await queue.shiftUnsafe()]).toEqual([1, Superqueue.EOF]);
  });

  test('cancel does not hide an error that came first', async () => {
    const queue = new Superqueue();
    const result = queue.upipe(n => (n ? never() : throwBoom())).collect();
    queue.push(0, 1);
    await flush();
    queue.cancel();
    await expect(result).rejects.toBe(boom);
  });

  test('a generator can cancel its own queue', async () => {
    let closed = false;
    const queue = Superqueue.from(
      (function* () {
        try {
          yield queue.cancel();
        } finally {
          closed = true;
        }
      })(),
    );
    await expect(queue.collect()).rejects.toThrow(TaskAbortedError);
    expect(closed).toBe(true);
  });

  test('a signal reaches stages that are still at work after the source has ended', async () => {
    const controller = new AbortController();
    const result = Superqueue.from([1], {signal: controller.signal}).upipe(never).collect();
    await flush();
    controller.abort();
    await expect(result).rejects.toThrow(TaskAbortedError);
  });

  test('a signal is let go of when the work is over, yet holds for a late reader', async () => {
    const controller = new AbortController();
    const {signal} = controller;
    const queue = new Superqueue({signal});
    const [read, late, polled] = queue.clone(3);
    queue.push(1);
    queue.end();
    await read.collect();
    expect(getEventListeners(signal, 'abort')).toHaveLength(0);
    controller.abort();
    await expect(polled.shiftUnsafe()).rejects.toThrow(TaskAbortedError);
    await expect(late.collect()).rejects.toThrow(TaskAbortedError);
  });

  test('a signal that has aborted already pulls nothing', async () => {
    const source = counter();
    await expect(Superqueue.from(source, {signal: AbortSignal.abort()}).collect()).rejects.toThrow(
      TaskAbortedError,
    );
    expect(source.pulled).toBe(0);
  });
});
