import {QueueClosedError, QueueFullError, Superqueue} from '../../../src';
import {
  advance,
  boom,
  counter,
  flush,
  never,
  range,
  sleep,
  track,
  useFakeTimers,
} from '../../helpers';

useFakeTimers();

const {EOF} = Superqueue;

describe('feeding', () => {
  test('push and end are bound, and the flags and counts follow', async () => {
    const queue = new Superqueue();
    const {push, end} = queue;
    push(1, 2);
    expect([queue.size(), queue.pushCount(), queue.ended, queue.piped]).toEqual([
      2,
      2,
      false,
      false,
    ]);
    const all = queue.collect();
    await flush();
    push(3);
    end();
    end();
    expect(await all).toEqual([1, 2, 3]);
    expect([queue.size(), queue.pushCount(), queue.ended, queue.piped]).toEqual([0, 3, true, true]);
    expect(() => push(4)).toThrow(new QueueClosedError('The queue has ended'));
    await expect(queue.write(4)).rejects.toThrow(QueueClosedError);
  });

  test('fromArray takes a copy of any size', async () => {
    const array = range(200_000);
    const queue = Superqueue.fromArray(array);
    array.length = 0;
    expect(queue.ended).toBe(true);
    expect(await queue.collect()).toHaveLength(200_000);
  });

  test('past maxSize, push adds nothing and throws', () => {
    const queue = new Superqueue({maxSize: 3});
    queue.push(1, 2);
    expect(() => queue.push(3, 4)).toThrow(new QueueFullError(3));
    queue.push(3);
    expect(queue.size()).toBe(3);
  });

  test('write waits at maxSize, and writes made before end are delivered', async () => {
    const queue = new Superqueue({maxSize: 2});
    const writes = range(5).map(n => track(queue.write(n)));
    queue.end();
    await flush();
    expect(writes.filter(write => write.state === 'resolved')).toHaveLength(2);
    expect(await queue.collect()).toEqual(range(5));
    expect(writes[4].state).toBe('resolved');
  });

  test('write waits for a slow reader, but not for a missing one', async () => {
    const [read, unread] = [new Superqueue(), new Superqueue()];
    read.consume(never, 1);
    range(100).forEach(n => [read, unread].forEach(queue => queue.write(n)));
    await flush();
    expect([read.size(), unread.size()]).toEqual([16, 100]);
    read.buffer(40);
    expect(read.size()).toBe(40);
  });

  test('fail ends with an error after what is buffered', async () => {
    const queue = new Superqueue();
    const seen = [];
    queue.push(1, 2);
    queue.fail(boom);
    queue.fail(new Error('second'));
    await expect(queue.consume(n => seen.push(n))).rejects.toBe(boom);
    expect(seen).toEqual([1, 2]);
    expect(() => queue.push(3)).toThrow(expect.objectContaining({cause: boom}));
  });

  test('ending the output of a stage keeps its values and stops the source', async () => {
    const source = counter();
    const queue = Superqueue.from(source).pipe(n => n);
    const reader = queue[Symbol.asyncIterator]();
    await flush();
    queue.end();
    expect(source.closed).toBe(true);
    const values = [];
    for await (const value of reader) values.push(value);
    expect(values).toEqual(range(16));
  });
});

describe('reading', () => {
  test('a queue has one reader', async () => {
    const queue = Superqueue.fromArray([1]);
    const other = new Superqueue();
    const all = queue.collect();
    expect(() => queue.pipe(n => n)).toThrow('already piped');
    expect(() => other.umerge(queue)).toThrow('already piped');
    expect(() => other.umerge(other)).toThrow('already piped');
    for (const second of [queue.collect(), queue.consume(never), queue.discard()]) {
      await expect(second).rejects.toThrow('already piped');
    }
    expect([await all, other.piped]).toEqual([[1], false]);
  });

  test('no callback runs inside push or inside the call that builds a stage', async () => {
    const queue = new Superqueue();
    const fn = jest.fn(n => n);
    queue.push(1);
    queue.pipe(fn).upipe(fn);
    expect(fn).not.toHaveBeenCalled();
    await flush();
    queue.push(2);
    expect(fn).toHaveBeenCalledTimes(2);
  });

  test('pause gates the reader, the end included, and not the producers', async () => {
    const queue = new Superqueue().pause();
    const seen = [];
    const done = track(queue.consume(n => seen.push(n)));
    queue.push(1);
    await flush();
    expect([queue.paused, seen]).toEqual([true, []]);
    queue.resume();
    await flush();
    queue.pause().end();
    await flush();
    expect([seen, done.state]).toEqual([[1], 'pending']);
    queue.resume();
    await flush();
    expect([queue.paused, done.state]).toEqual([false, 'resolved']);
  });

  test('an iterator answers overlapping requests in order, and throws once', async () => {
    const queue = new Superqueue();
    const iterator = queue[Symbol.asyncIterator]();
    const requests = [track(iterator.next())];
    queue.push('a', 'b');
    requests.push(...range(3).map(() => track(iterator.next())));
    queue.fail(boom);
    await flush();
    const end = {done: true, value: undefined};
    expect(requests.map(request => request.value)).toEqual([
      {done: false, value: 'a'},
      {done: false, value: 'b'},
      boom,
      end,
    ]);
    expect(await iterator.next()).toEqual(end);
  });

  test('shiftUnsafe gives values, undefined among them, and then EOF', async () => {
    const queue = new Superqueue().pause();
    const shifts = range(3).map(() => track(queue.shiftUnsafe()));
    queue.push(undefined, 1);
    await flush();
    expect(shifts[0].state).toBe('pending');
    queue.resume().end();
    await flush();
    expect([shifts.map(shift => shift.value), queue.piped]).toEqual([[undefined, 1, EOF], false]);
  });

  test('shiftUnsafe works beside a reader, which still sees the end', async () => {
    const queue = Superqueue.fromArray([1, 2]);
    const done = track(queue.consume(() => sleep(10), 1));
    await flush();
    expect(await queue.shiftUnsafe()).toBe(2);
    await advance(10);
    expect(done.state).toBe('resolved');
  });

  test('shiftUnsafe pulls a source one value at a time, and gets its error', async () => {
    let pulled = 0;
    const queue = Superqueue.from(
      (function* () {
        while (pulled < 2) yield pulled++;
        throw boom;
      })(),
    );
    await flush();
    expect([pulled, await queue.shiftUnsafe(), pulled]).toEqual([0, 0, 1]);
    await queue.shiftUnsafe();
    await expect(queue.shiftUnsafe()).rejects.toBe(boom);
  });

  test('waitForShift and waitForEnd resolve on time, and never hang', async () => {
    const queue = new Superqueue();
    const waits = [queue.waitForShift(), queue.waitForEnd()].map(track);
    queue.push(1);
    await advance(5);
    queue.discard();
    await advance(5);
    waits.push(track(queue.waitForShift()));
    await advance(5);
    queue.end();
    waits.push(track(queue.waitForShift()), track(queue.waitForEnd()));
    await flush();
    expect(waits.map(wait => wait.at)).toEqual([5, 15, 15, 15, 15]);
  });

  test('map and mapParallel are consume with the value alone', async () => {
    const fn = jest.fn(() => sleep(10));
    const views = [
      Superqueue.fromArray(range(9)).map(fn),
      Superqueue.fromArray(range(9)).mapParallel(fn, 3),
    ].map(track);
    await advance(30);
    expect(views.map(view => view.at)).toEqual([20, 30]);
    expect(fn.mock.calls.map(call => call.length)).toEqual(Array(18).fill(1));
  });
});
