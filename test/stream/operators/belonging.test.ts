// A value that has not started still belongs to its queue, however far a stage has looked ahead.

import {execFileSync} from 'node:child_process';
import {createInterface} from 'node:readline';
import {Readable} from 'node:stream';
import {each, map, Scheduler, Superqueue} from '../../../src';
import {httpOptions} from '../../../src/http';
import {advance, boom, flush, never, range, sleep, track, useFakeTimers} from '../../helpers';

const keys = {
  'one key': () => 0,
  'few keys': n => n % 3,
  'sorted keys': n => Math.floor(n / 40),
  'different keys': n => n,
  'some without a key': n => (n % 2 ? 0 : undefined),
};

async function takeBack(queue) {
  const values = [];
  while (queue.size() > 0) values.push(await queue.shiftUnsafe());
  return values;
}

describe.each([100, 1000, 10_000])('of %d values', size => {
  useFakeTimers();

  describe.each(Object.keys(keys))('with %s', name => {
    function start(kind, work = () => sleep(10)) {
      const [queue, started] = [Superqueue.fromArray(range(size)), new Set()];
      const options = {key: keys[name], ...(kind === 'expand' && {next: () => []})};
      const stage = queue[kind](n => (started.add(n), work(n)), options);
      const done = track(kind === 'consume' ? stage : stage.discard());
      return {queue, started, done, rest: () => range(size).filter(n => !started.has(n))};
    }

    test.each(['upipe', 'expand'])(
      'pause() holds those of %s, and size() counts them',
      async kind => {
        const {queue, started} = start(kind);
        await advance(15);
        queue.pause();
        const before = started.size;
        await advance(1000);
        expect([started.size, queue.size()]).toEqual([before, size - before]);
        queue.resume();
        await flush();
        expect(started.size).toBeGreaterThan(before);
      },
    );

    test.each(['consume', 'expand'])('stop() starts no more in %s', async kind => {
      const {queue, started, done, rest} = start(kind);
      await advance(15);
      queue.stop();
      const before = started.size;
      await advance(1000);
      expect([started.size, done.state, done.at]).toEqual([before, 'resolved', 20]);
      expect(await takeBack(queue)).toEqual(rest());
    });

    test('a failure leaves the rest in the queue, in order', async () => {
      const {queue, done, rest} = start('consume', n =>
        sleep(n ? 10 : 5).then(() => n || Promise.reject(boom)),
      );
      await advance(100);
      expect([done.value, await takeBack(queue)]).toEqual([boom, rest()]);
    });
  });
});

describe('under fake timers', () => {
  useFakeTimers();

  test.each([undefined, n => n])(
    'a failure gives back what waited in the scheduler, with the key %p',
    async key => {
      const queue = Superqueue.fromArray(range(20));
      const scheduler = new Scheduler({rateLimit: {limit: 1, interval: 1000}});
      track(queue.consume(() => Promise.reject(boom), {scheduler, key}));
      await advance(10);
      expect(await takeBack(queue)).toEqual(range(19, 1));
    },
  );

  test('maxSize counts what has been looked at', async () => {
    const queue = new Superqueue({maxSize: 5});
    queue.push(...range(5));
    track(queue.consume(never, {key: () => 0}));
    await flush();
    queue.push(5);
    expect(() => queue.push(6)).toThrow('full');
  });

  describe.each([1, 3, 30, 300])('after %d writes of one key', count => {
    const writers = {
      map: (fn, options) => map(range(count), fn, options),
      consume: (fn, options) => Superqueue.fromArray(range(count)).consume(fn, options),
    };
    const deleters = {
      add: (fn, scheduler) => scheduler.add(fn, {key: 'k'}),
      map: (fn, scheduler) => map([0], fn, {scheduler, key: () => 'k'}),
    };

    test.each([
      ['map', 'add'],
      ['consume', 'add'],
      ['map', 'map'],
    ])('by %s, a delete by %s comes last', async (writer, deleter) => {
      const [scheduler, log] = [new Scheduler(), []];
      writers[writer](n => sleep(10, log.push(n)), {scheduler, key: () => 'k'});
      await flush();
      deleters[deleter](() => log.push('delete'), scheduler);
      await advance(10 * count);
      expect(log).toEqual([...range(count), 'delete']);
    });

    test('of which some fail, a delete comes last though `onError` has run', async () => {
      const [scheduler, log] = [new Scheduler(), []];
      const write = n => sleep(10, log.push(n)).then(() => n % 2 || Promise.reject(new Error()));
      const options = {scheduler, concurrency: 1, key: () => 'k', onError: () => {}};
      Superqueue.fromArray(range(Math.min(count, 10))).consume(write, options);
      await flush();
      scheduler.add(() => log.push('delete'), {key: 'k'});
      await advance(100);
      expect(log).toEqual([...range(Math.min(count, 10)), 'delete']);
    });

    test('a reader that waits for a task of that key gets it, and holds the writes back', async () => {
      const [scheduler, log] = [new Scheduler(), []];
      const writes = Superqueue.from(range(count)).upipe(n => sleep(1, log.push(n)), {
        scheduler,
        key: () => 'k',
      });
      const done = track(
        writes.consume(() => scheduler.add(() => log.push('read'), {key: 'k'}), 1),
      );
      await advance(2 * count);
      expect([done.state, log.indexOf('read')]).toEqual(['resolved', Math.min(count, 17)]);
    });
  });

  test('a reader that waits for a task gets it though the key has a rate limit', async () => {
    const scheduler = new Scheduler({keyRateLimit: {limit: 1, interval: 10}});
    const writes = Superqueue.from(range(50)).upipe(n => n, {scheduler, key: () => 'k'});
    const done = track(writes.consume(() => scheduler.add(() => {}, {key: 'k'}), 1));
    await advance(1000);
    expect(done.state).toBe('resolved');
  });

  test('values that come after a task of their key start after it', async () => {
    const [scheduler, queue, log] = [new Scheduler(), new Superqueue(), []];
    queue.consume(n => sleep(10, log.push(n)), {scheduler, key: () => 'k'});
    queue.push(1, 2);
    await flush();
    scheduler.add(() => log.push('task'), {key: 'k'});
    queue.push(3);
    await advance(30);
    expect(log).toEqual([1, 2, 'task', 3]);
  });

  test('a paused stage lets other stages and tasks pass', async () => {
    const [scheduler, queue, log] = [new Scheduler(), Superqueue.fromArray([1, 2]), []];
    const options = {scheduler, key: () => 'k'};
    queue.consume(n => sleep(10, log.push(n)), options);
    await flush();
    queue.pause();
    Superqueue.from(['stage']).consume(name => log.push(name), options);
    await flush();
    scheduler.add(() => log.push('task'), {key: 'k'});
    await advance(100);
    queue.resume();
    await advance(100);
    expect(log).toEqual([1, 'stage', 'task', 2]);
  });

  test('close({abort: true}) starts none of the values that wait for a key', async () => {
    const [scheduler, fn] = [new Scheduler().pauseFor(10, 0), jest.fn()];
    const done = track(each(range(5), fn, {scheduler, key: () => 0}));
    scheduler.close({abort: true});
    await advance(100);
    expect([done.value.name, done.at, fn.mock.calls]).toEqual(['TaskAbortedError', 0, []]);
  });

  test('close({abort: true}) starts none of the values of a paused stage either', async () => {
    const [scheduler, queue, fn] = [
      new Scheduler(),
      Superqueue.fromArray(range(5)),
      jest.fn(() => sleep(10)),
    ];
    const done = track(queue.consume(fn, {scheduler, key: () => 0}));
    await flush();
    queue.pause();
    await advance(10);
    await scheduler.close({abort: true});
    queue.resume();
    await advance(100);
    expect([done.value.name, fn.mock.calls.length]).toEqual(['QueueClosedError', 1]);
  });

  test('a `cost` that throws fails only its value, and is asked once for each', async () => {
    const [cost, onError] = [jest.fn(n => (n === 1 ? -1 : 1)), jest.fn()];
    const results = Superqueue.from(range(4)).upipe(n => n, {key: () => 0, cost, onError});
    expect(await results.collect()).toEqual([0, 2, 3]);
    expect([cost.mock.calls.length, onError.mock.calls[0][1]]).toEqual([4, 1]);
  });

  test.each([-1, 0, 1])(
    'with maxSize 0, a push to a stage of priority %d gets no task refused',
    async priority => {
      const [scheduler, queue] = [new Scheduler({maxSize: 0, concurrency: 1}), new Superqueue()];
      const results = queue.upipe(n => n, {scheduler, priority}).collect();
      await flush();
      queue.push(1);
      queue.end();
      expect([await scheduler.add(() => 'task'), await results]).toEqual(['task', [1]]);
    },
  );

  test.each([
    ['upipe', (fn, options) => Superqueue.from([1]).upipe(fn, options).collect()],
    ['map', (fn, options) => map([1], fn, options)],
  ])('%s takes httpOptions(), unless it has a scheduler', async (_, start) => {
    const refusal = Object.assign(new Error(), {status: 429, headers: {'retry-after': '2'}});
    const done = track(
      start(n => (Date.now() < 2000 ? Promise.reject(refusal) : n), {...httpOptions()}),
    );
    await advance(5000);
    expect(done.value).toEqual([1]);
    const both = async () => start(never, {...httpOptions(), scheduler: new Scheduler()});
    await expect(both()).rejects.toThrow('Give the `pace` to the `scheduler`');
  });
});

test.each([
  ['from', lines => Superqueue.from(lines).collect()],
  ['map', lines => map(lines, String)],
])('%s says that a readline interface has closed already', async (_, read) => {
  const lines = createInterface({input: Readable.from(['a\nb\n'])});
  await new Promise(resolve => lines.once('close', resolve));
  await expect(read(lines)).rejects.toThrow('has closed already');
});

test.each([100_000, 1_000_000])('a keyed map holds a few words for each of %d items', size => {
  const program = `
    const items = Array.from({length: ${size}}, (_, n) => n);
    const used = () => (gc(), process.memoryUsage().heapUsed);
    const {each} = require('superqueue');
    const before = used();
    let seen = 0;
    // Unless something could still end its calls, the whole map is collected.
    globalThis.ends = [];
    each(items, () => new Promise(end => ends.push(end)), {key: n => (seen++, n % 3)});
    const wait = () => seen < items.length ? setImmediate(wait) : console.log((used() - before) / seen, typeof items);
    wait();`;
  const output = execFileSync(process.execPath, ['--expose-gc', '-e', program], {encoding: 'utf8'});
  expect(parseFloat(output)).toBeGreaterThan(4);
  expect(parseFloat(output)).toBeLessThan(40);
});

describe.each([50, 500, 5000])('a stage of %d values', size => {
  useFakeTimers();

  async function pauseAt(end, schedulerOptions = {}) {
    const [scheduler, fn] = [new Scheduler(schedulerOptions), jest.fn(n => sleep(1).then(() => n))];
    const input = Superqueue.from(range(size));
    const output = input.upipe(fn, {scheduler, key: () => 'k'});
    const [queue, stage] = [{input, output}[end], track(output.discard())];
    await advance(5);
    queue.pause();
    await advance(100);
    return {scheduler, queue, stage, fn, calls: fn.mock.calls.length};
  }

  describe.each(['input', 'output'])('whose %s is paused', end => {
    test.each([
      [-1, {}],
      [0, {}],
      [1, {}],
      [0, {maxSize: 0}],
      [0, {keyConcurrency: 2}],
    ])('lets a task of priority %d pass, and starts nothing: %j', async (priority, options) => {
      const {scheduler, queue, stage, fn, calls} = await pauseAt(end, options);
      const task = track(scheduler.add(() => 'ran', {key: 'k', priority}));
      const idle = track(scheduler.onIdle());
      await advance(100);
      expect([task.value, task.at, idle.at]).toEqual(['ran', 105, 105]);
      expect(fn).toHaveBeenCalledTimes(calls);
      queue.resume();
      await advance(size);
      expect(stage.state).toBe('resolved');
      expect(fn.mock.calls.map(([n]) => n)).toEqual(range(size));
    });

    test('does not keep the scheduler from closing', async () => {
      const {scheduler, queue, stage} = await pauseAt(end);
      const closed = track(scheduler.close());
      await advance(0);
      expect(closed.at).toBe(105);
      queue.resume();
      await advance(size);
      expect(stage.value.name).toBe('QueueClosedError');
    });
  });

  test('lets go a task that waited behind it when it is paused', async () => {
    const [scheduler, queue] = [new Scheduler(), Superqueue.from(range(size))];
    queue.consume(() => sleep(10), {scheduler, key: () => 'k'});
    await advance(5);
    const task = track(scheduler.add(() => {}, {key: 'k'}));
    await advance(20);
    queue.pause();
    await advance(100);
    expect(task.at).toBe(30);
  });
});
