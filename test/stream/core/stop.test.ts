import {map, Scheduler, Superqueue} from '../../../src';
import {
  advance,
  boom,
  counter,
  flush,
  never,
  range,
  sleep,
  sorted,
  throwBoom,
  track,
  useFakeTimers,
} from '../../helpers';

useFakeTimers();

const slowly = (ms = 10) => jest.fn(n => sleep(ms, n));
const callsOf = fn => fn.mock.calls.map(([value]) => value);

describe('stop()', () => {
  test.each([5, 50, 500])(
    'at concurrency %d under a rate limit, starts no more calls and keeps those under way',
    async concurrency => {
      const scheduler = new Scheduler({rateLimit: {limit: 3, interval: 100}});
      const [source, call, onError] = [
        counter(),
        jest.fn((n, {signal}) => sleep(150).then(() => (signal.aborted ? -1 : n))),
        jest.fn(),
      ];
      const queue = Superqueue.from(source).upipe(call, {scheduler, concurrency, onError});
      const result = track(queue.collect());
      await advance(260);
      queue.stop();
      const started = callsOf(call);
      await advance(1e6);
      expect(result.value).toEqual(started);
      expect([call.mock.calls.length, source.closed, scheduler.isIdle, onError.mock.calls]).toEqual(
        [started.length, true, true, []],
      );
      expect(result.at).toBeLessThanOrEqual(410);
    },
  );

  test('holds for every stage up to that queue, and for none after it', async () => {
    const [first, second, after] = [slowly(25), slowly(10), slowly(100)];
    const queue = Superqueue.from(counter()).upipe(first, 2).upipe(second, 2);
    const result = track(queue.upipe(after, 1).collect());
    await advance(30);
    queue.stop();
    await advance(19);
    expect(queue.ended).toBe(false);
    await advance(1000);
    expect([callsOf(first), callsOf(second), result.value]).toEqual([range(4), [0, 1], [0, 1]]);
  });

  test('drops a value that waits for its retry, and does not retry one that fails later', async () => {
    const call = jest.fn(n => sleep(n * 20).then(throwBoom));
    const onError = jest.fn();
    const queue = Superqueue.from([0, 1]).upipe(call, {retries: 5, retryDelay: 100, onError});
    const result = track(queue.collect());
    await advance(10);
    queue.stop();
    await advance(1000);
    expect([callsOf(call), onError.mock.calls, result]).toMatchObject([
      [0, 1],
      [[boom, 1]],
      {value: [], at: 20},
    ]);
  });

  test('a failure afterwards is reported, after the results of the others', async () => {
    const call = (n, {signal}) =>
      sleep(n ? 30 : 20).then(() => (n === 0 ? throwBoom() : signal.aborted || n));
    const queue = Superqueue.from(counter()).upipe(call, 3);
    const seen = [];
    const result = track(queue.tap(n => seen.push(n)).discard());
    await advance(10);
    queue.stop();
    await advance(100);
    expect([seen, result.value]).toEqual([[1, 2], boom]);
  });

  test('inline operators, batch and flat go on with what arrives', async () => {
    const queue = Superqueue.from(counter())
      .upipe(n => sleep(10, range(40, n * 40)), 2)
      .flat()
      .pipe(n => -n)
      .batch(1000);
    const result = track(queue.collect());
    await advance(5);
    queue.stop();
    await advance(10);
    expect(result.value).toEqual([range(80).map(n => -n)]);
  });

  test('an endless iterable that flat reads from a source is closed, though its reader goes on', async () => {
    const inner = counter();
    const queue = Superqueue.from([inner]).flat();
    const result = track(queue.upipe(slowly(), 2).collect());
    await advance(5);
    queue.stop();
    const {pulled} = inner;
    await advance(1000);
    expect([result.value, inner.closed]).toEqual([range(pulled), true]);
  });

  test('an endless result that flat reads for a stage that takes no more is closed', async () => {
    const inner = counter();
    const queue = Superqueue.from([0])
      .upipe(() => inner)
      .flat()
      .upipe(slowly(), 2);
    const result = track(queue.collect());
    await advance(5);
    queue.stop();
    await advance(10);
    expect([result.value, inner.closed]).toEqual([[0, 1], true]);
  });

  test('an endless result that has a reader goes on, until it is cancelled', async () => {
    const inner = counter();
    const queue = Superqueue.from([0])
      .upipe(() => inner)
      .flat();
    const result = track(queue.consume(slowly()));
    await advance(5);
    queue.stop();
    await advance(100);
    expect([result.state, inner.closed]).toEqual(['pending', false]);
    queue.cancel();
    await advance(10);
    expect([result.value.name, inner.closed]).toEqual(['TaskAbortedError', true]);
  });

  describe.each([1, 3, 12])('where %d values are pipelines', count => {
    test.each([
      ['from an array', make => Superqueue.from(range(count).map(make)).flat()],
      ['from an ended queue', make => Superqueue.fromArray(range(count).map(make)).flat()],
      ['made inline', make => Superqueue.from(range(count)).pipe(make).flat()],
      ['that are results', make => Superqueue.from(range(count)).upipe(make).flat()],
      [
        'that are results still to come',
        make =>
          Superqueue.from(range(count))
            .upipe(() => sleep(20).then(make), 20)
            .flat(),
      ],
      ['as the source', make => Superqueue.from(make())],
    ])('%s, they are stopped and not aborted', async (name, build) => {
      const call = jest.fn((n, {signal}) => sleep(10).then(() => (signal.aborted ? -1 : n)));
      const queue = build(() => Superqueue.from(counter()).upipe(call, 2));
      const result = track(queue.collect());
      await advance(15);
      queue.stop();
      const started = callsOf(call);
      await advance(1000);
      expect(sorted(result.value)).toEqual(sorted(callsOf(call)));
      if (!name.endsWith('to come')) expect(callsOf(call)).toEqual(started);
    });
  });

  test('a result that is a queue of values in memory is passed on whole', async () => {
    const queue = Superqueue.from([Superqueue.from, Superqueue.fromArray])
      .upipe(make => sleep(10, make(range(50))))
      .flat();
    const result = track(queue.collect());
    await advance(5);
    queue.stop();
    await advance(10);
    expect(result.value).toEqual([...range(50), ...range(50)]);
  });

  describe.each(['stop', 'cancel'])('%s() on stages that share a weighted limit', act => {
    test.each([1, 10, 100])('starts none of %d cheap values behind a costly one', async size => {
      for (const costly of [0, 1, 2]) {
        const limit = 4 * size;
        const scheduler = new Scheduler({rateLimit: {limit, interval: 1000, weighted: true}});
        scheduler.add(() => {});
        const call = slowly();
        const stages = range(3).map(n =>
          Superqueue.from(range(size)).upipe(call, {
            scheduler,
            concurrency: size,
            priority: Number(n === costly),
            cost: () => (n === costly ? limit : 1),
          }),
        );
        scheduler.pause();
        const queue = Superqueue.merge(...stages);
        track(queue.discard());
        await flush();
        scheduler.resume();
        queue[act]();
        await advance(2000);
        expect([callsOf(call), scheduler.isIdle]).toEqual([[], true]);
      }
    });
  });

  test('by a listener of a start keeps that callback from being called', async () => {
    const [scheduler, call] = [new Scheduler(), slowly()];
    const queue = Superqueue.from(range(3)).upipe(call, {scheduler});
    scheduler.once('active', () => queue.stop());
    expect([await queue.collect(), callsOf(call)]).toEqual([[], []]);
  });

  test('opipe passes on what comes before its first gap', async () => {
    const call = (n, {attempt}) => (n === 2 && attempt === 1 ? throwBoom() : sleep(10, n));
    const queue = Superqueue.from(counter()).opipe(call, {
      concurrency: 5,
      retries: 1,
      retryDelay: 50,
    });
    const result = track(queue.collect());
    await advance(5);
    queue.stop();
    await advance(100);
    expect(result.value).toEqual([0, 1]);
  });

  test('expand drops what it has found', async () => {
    const queue = Superqueue.from([1]).expand(slowly(), {
      concurrency: 2,
      next: n => range(3, 3 * n),
    });
    const result = track(queue.collect());
    await advance(15);
    queue.stop();
    await advance(100);
    expect(result).toMatchObject({value: [1, 3, 4], at: 20});
  });

  test('a fork goes on for its other branches', async () => {
    const [left, right] = Superqueue.from(range(10)).upipe(slowly(), 1).clone();
    const results = [track(left.collect()), track(right.collect())];
    await advance(25);
    left.stop();
    await advance(100);
    expect(results.map(each => each.value)).toEqual([[0, 1], range(10)]);
  });

  test('when every branch is stopped, each gets the results under way', async () => {
    const branches = Superqueue.from(counter()).usplit(n => sleep(10, [n, n % 2]), 4);
    const results = branches.map(queue => track(queue.collect()));
    await advance(5);
    for (const queue of branches) queue.stop();
    await advance(100);
    expect(results.map(each => each.value)).toEqual([
      [0, 2],
      [1, 3],
    ]);
  });

  test('a queue that is fed directly takes no more, and a source that hangs is not waited for', async () => {
    const input = new Superqueue();
    const stuck = Superqueue.from({[Symbol.asyncIterator]: () => ({next: never})});
    const queue = input.umerge(stuck).upipe(slowly(), 1);
    const result = track(queue.collect());
    input.push(...range(100));
    await advance(5);
    queue.stop();
    queue.stop();
    expect(() => input.push(0)).toThrow('stopped');
    await advance(100);
    expect(result).toMatchObject({value: [0], at: 10});
  });

  test('ends though the scheduler and a queue on the way are paused, and leaves other work alone', async () => {
    const scheduler = new Scheduler({autoStart: false});
    const other = track(scheduler.add(() => 'other'));
    const queue = Superqueue.from(counter())
      .upipe(slowly(), {scheduler, key: n => n % 3})
      .pause()
      .pipe(n => n);
    const result = track(queue.collect());
    await flush();
    queue.stop();
    await flush();
    expect([result.value, scheduler.size]).toEqual([[], 1]);
    scheduler.resume();
    await flush();
    expect(other.value).toBe('other');
  });

  test('cancel() afterwards aborts what still runs', async () => {
    const queue = Superqueue.from([0]).upipe(
      (_, {signal}) => new Promise(end => (signal.onabort = end)),
    );
    const result = track(queue.collect());
    await flush();
    queue.stop();
    queue.cancel();
    await flush();
    expect(result.value.name).toBe('TaskAbortedError');
  });
});

describe('no result is cut short', () => {
  /** 0 fails; 1 ends quietly on its abort; 2 never takes its signal; 3 takes it late. */
  async function call(n, context) {
    if (n === 0) return sleep(10).then(throwBoom);
    if (n === 1) return new Promise(end => (context.signal.onabort = () => end('half')));
    await sleep(20);
    return n === 3 && context.signal.aborted ? 'half' : 'whole';
  }

  test.each([
    ['upipe', queue => queue.upipe(call)],
    [
      'usplit',
      queue => Superqueue.merge(...queue.usplit(async (n, context) => [await call(n, context), 0])),
    ],
    ['expand', queue => queue.expand(call, {next: () => []})],
  ])('in %s', async (_, build) => {
    const seen = [];
    const result = track(
      build(Superqueue.from(range(4)))
        .tap(value => seen.push(value))
        .discard(),
    );
    await advance(100);
    expect([seen, result.value]).toEqual([['whole'], boom]);
  });

  test('in opipe, which stops at the gap', async () => {
    const seen = [];
    track(
      Superqueue.from([2, 1, 2, 0])
        .opipe(call)
        .tap(value => seen.push(value))
        .discard(),
    );
    await advance(100);
    expect(seen).toEqual(['whole']);
  });

  test('in map, where it counts as aborted', async () => {
    const scheduler = new Scheduler();
    const [completed, aborted] = [[], jest.fn()];
    scheduler.on('completed', value => completed.push(value)).on('aborted', aborted);
    track(map(range(4), (n, _, context) => call(n, context), {scheduler}));
    await advance(100);
    expect([completed, aborted.mock.calls.length]).toEqual([['whole'], 2]);
  });

  test('a result that was there before the abort is whole', async () => {
    const seen = [];
    const quick = async (n, {signal}) => (n === 0 ? throwBoom() : signal && n);
    track(
      Superqueue.from(range(3))
        .upipe(quick)
        .tap(value => seen.push(value))
        .discard(),
    );
    await flush();
    expect(sorted(seen)).toEqual([1, 2]);
  });
});
