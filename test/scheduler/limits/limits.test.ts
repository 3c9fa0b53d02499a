import {Queue, Scheduler} from '../../../src';
import {
  advance,
  flush,
  gauge,
  never,
  range,
  sleep,
  throwBoom,
  track,
  useFakeTimers,
} from '../../helpers';

useFakeTimers();

const startTimes = (queue, options) => options.map(each => track(queue.add(() => 0, each)));
const at = views => views.map(view => view.at);
const plain = count => Array(count).fill(undefined);
const perSecond = limit => ({limit, interval: 1000});

describe('rate limit', () => {
  test('is a sliding window, across bursts and idle gaps', async () => {
    const queue = new Scheduler({rateLimit: perSecond(2)});
    const views = startTimes(queue, plain(1));
    await advance(900);
    expect(jest.getTimerCount()).toBe(0);
    views.push(...startTimes(queue, plain(4)));
    await advance(5000);
    views.push(...startTimes(queue, plain(3)));
    await advance(1000);
    expect(at(views)).toEqual([0, 900, 1000, 1900, 2000, 5900, 5900, 6900]);
  });

  test('holds several windows at once', async () => {
    const queue = new Scheduler({rateLimit: [{limit: 2, interval: 100}, perSecond(3)]});
    const views = startTimes(queue, plain(6));
    await advance(2000);
    expect(at(views)).toEqual([0, 0, 100, 1000, 1000, 1100]);
  });

  test('holds over more starts than it keeps spare', async () => {
    const queue = new Scheduler({rateLimit: perSecond(1500)});
    const views = startTimes(queue, plain(4600));
    await advance(2500);
    queue.rateLimit = perSecond(1550);
    await advance(500);
    expect(at(views)).toEqual(
      range(4600).map(i => (i >= 4500 && i < 4550 ? 2500 : Math.floor(i / 1500) * 1000)),
    );
  });

  test('charges by cost, and lets no cheaper task overtake', async () => {
    const queue = new Scheduler({rateLimit: {...perSecond(10), weighted: true}});
    const views = startTimes(queue, [{cost: 6}, {cost: 6}, {cost: 1}, {cost: 4, priority: 1}]);
    await advance(1000);
    expect(at(views)).toEqual([0, 1000, 1000, 0]);
  });

  test('fractional costs fill a limit exactly', async () => {
    const queue = new Scheduler({rateLimit: {...perSecond(0.3), weighted: true}});
    const views = startTimes(queue, [{cost: 0.1}, {cost: 0.2}, {cost: 0}, {cost: 0.1}]);
    await advance(1000);
    expect(at(views)).toEqual([0, 0, 0, 1000]);
  });

  test('refuses a cost that can never fit, also after the limit has been lowered', async () => {
    const queue = new Scheduler({rateLimit: {...perSecond(10), weighted: true}});
    await expect(queue.add(never, {cost: 11})).rejects.toThrow(
      new RangeError('A `cost` of 11 can never fit the rate limit of 10'),
    );
    const views = startTimes(queue, [{cost: 10}, {cost: 8}, {cost: 2}]);
    queue.rateLimit = {...perSecond(5), weighted: true};
    await advance(1000);
    expect(views.map(view => view.state)).toEqual(['resolved', 'rejected', 'resolved']);
  });

  test('aborted tasks spend nothing, and leave no timer', async () => {
    const queue = new Scheduler({rateLimit: perSecond(1)});
    const controller = new AbortController();
    await queue.add(() => 0);
    range(10).forEach(() => queue.add(never, {signal: controller.signal}));
    controller.abort();
    expect(jest.getTimerCount()).toBe(0);
    const views = startTimes(queue, plain(1));
    await advance(1000);
    expect(at(views)).toEqual([1000]);
  });

  test('retries pass it again', async () => {
    const queue = new Scheduler({rateLimit: perSecond(1), retries: 1});
    const starts = [];
    for (const i of range(4)) {
      queue.add(({attempt}) => (starts.push(Date.now()), i % 2 && attempt === 1 && throwBoom()));
    }
    await advance(10_000);
    expect(starts).toEqual(range(6).map(i => i * 1000));
  });

  test('a change takes effect at once and remembers recent starts', async () => {
    const queue = new Scheduler({rateLimit: perSecond(1)});
    const views = startTimes(queue, plain(6));
    await advance(100);
    queue.rateLimit = {limit: 1, interval: 200};
    await advance(300);
    queue.rateLimit = {limit: 4, interval: 5000};
    expect(queue.rateLimit).toEqual({limit: 4, interval: 5000});
    await advance(4700);
    queue.rateLimit = undefined;
    await flush();
    expect(at(views)).toEqual([0, 200, 400, 400, 5000, 5100]);
  });

  test('counts a start from when its function has returned', async () => {
    const queue = new Scheduler({rateLimit: perSecond(1)});
    queue.add(() => jest.advanceTimersByTime(30));
    const views = startTimes(queue, plain(1));
    await advance(1000);
    expect(at(views)).toEqual([1030]);
  });
});

describe('pauseFor', () => {
  test('starts nothing for that long, and is not shortened', async () => {
    const queue = new Scheduler().pauseFor(100).pauseFor(10).resume();
    expect([queue.isPaused, jest.getTimerCount()]).toEqual([true, 0]);
    const views = startTimes(queue, plain(1));
    await advance(50);
    queue.pauseFor(100);
    await advance(100);
    expect([at(views), queue.isPaused]).toEqual([[150], false]);
  });

  test('does not lift pause, and for Infinity is pause', async () => {
    const queues = [new Scheduler().pause().pauseFor(10), new Scheduler().pauseFor(Infinity)];
    const views = queues.flatMap(queue => startTimes(queue, plain(1)));
    await advance(100);
    queues.forEach(queue => queue.resume());
    await flush();
    expect(at(views)).toEqual([100, 100]);
  });
});

describe('keys', () => {
  test.each([undefined, 3])(
    'run keyConcurrency (%p) tasks of a key at once',
    async keyConcurrency => {
      const queue = new Scheduler({keyConcurrency});
      const meters = [gauge(), gauge()];
      range(20).forEach(i => queue.add(meters[i % 2].work, {key: i % 2 ? 1 : '1'}));
      await advance(100);
      expect(meters.map(meter => meter.peak)).toEqual([keyConcurrency ?? 1, keyConcurrency ?? 1]);
      expect(queue.isIdle).toBe(true);
    },
  );

  test.each([1, Infinity])(
    'take turns, whatever one has waiting (%d at once)',
    async keyConcurrency => {
      const queue = new Queue({keyConcurrency, autoStart: false});
      const log = [];
      range(10_000).forEach(i => queue.add(() => log.push(`a${i}`), {key: 'a'}));
      range(2).forEach(i => queue.add(() => log.push(`b${i}`), {key: 'b'}));
      await queue.resume().onIdle();
      expect(log.slice(0, 6)).toEqual(['a0', 'b0', 'a1', 'b1', 'a2', 'a3']);
    },
  );

  test('are kept through a retry delay', async () => {
    const queue = new Scheduler();
    track(queue.add(throwBoom, {key: 'k', retries: 1, retryDelay: 100}));
    const views = startTimes(queue, [{key: 'k', priority: 9}, {key: 'other'}]);
    await advance(100);
    expect(at(views)).toEqual([100, 0]);
  });

  test('with holdSlot, neither a retry nor the next task overlaps a timed-out attempt', async () => {
    const queue = new Scheduler({holdSlot: true, timeout: 10, retries: 1, retryIf: () => true});
    const starts = [];
    track(queue.add(() => (starts.push(Date.now()), sleep(100)), {key: 'k'}));
    const views = startTimes(queue, [{key: 'k'}]);
    await advance(200);
    expect([starts, at(views)]).toEqual([[0, 100], [200]]);
  });
});

test('a task that a listener aborts as it starts spends nothing', async () => {
  const queue = new Scheduler({rateLimit: perSecond(1)}).once('active', () => queue.cancel('x'));
  const views = startTimes(queue, [{id: 'x'}, {}]);
  await flush();
  expect(views.map(view => view.state)).toEqual(['rejected', 'resolved']);
});

test('a short window does not make a long one forget its starts', async () => {
  const queue = new Scheduler({rateLimit: [{limit: 1000, interval: 10}, perSecond(2000)]});
  const views = startTimes(queue, plain(2001));
  await advance(500);
  queue.rateLimit = perSecond(2000);
  await advance(500);
  expect(views.at(-1).at).toBe(1000);
});
