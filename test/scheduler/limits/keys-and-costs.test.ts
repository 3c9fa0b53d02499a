import {map, Scheduler, Superqueue} from '../../../src';
import {advance, boom, never, range, sleep, throwBoom, track, useFakeTimers} from '../../helpers';

useFakeTimers();

/** Adds a task for each of the options, and gives the times at which they started. */
async function startsOf(scheduler, list) {
  const views = list.map(options => track(scheduler.add(() => Date.now(), options)));
  await advance(100_000);
  expect([scheduler.isIdle, jest.getTimerCount()]).toEqual([true, 0]);
  return views.map(view => view.value);
}
const keyed = keys => [...keys].map(key => ({key: key === '-' ? undefined : key}));
const costing = (...costs) => costs.map(cost => ({cost}));
const second = {limit: 1, interval: 1000};

describe('keyRateLimit', () => {
  test('gives each key its own window; a spent key takes no slot, and unkeyed tasks are exempt', async () => {
    const scheduler = new Scheduler({concurrency: 1, keyRateLimit: second});
    expect(await startsOf(scheduler, keyed('aaabb--'))).toEqual([0, 1000, 2000, 0, 1000, 0, 0]);
  });

  test('a start is charged to the key and the scheduler at once, or to neither', async () => {
    const scheduler = new Scheduler({rateLimit: {limit: 2, interval: 300}, keyRateLimit: second});
    expect(await startsOf(scheduler, keyed('aabcc'))).toEqual([0, 1000, 0, 300, 1300]);
  });

  test('a function is asked when a key comes into use', async () => {
    const keyRateLimit = jest.fn(key => (key === 'a' ? [second] : undefined));
    const scheduler = new Scheduler({keyRateLimit});
    expect(await startsOf(scheduler, keyed('aabb-'))).toEqual([0, 1000, 0, 0, 0]);
    await startsOf(scheduler, keyed('a'));
    expect(keyRateLimit.mock.calls.join()).toBe('a,b,a');
  });

  test.each([
    [throwBoom, 'boom'],
    [() => 5, '`keyRateLimit()`'],
    [async () => second, 'a promise'],
    [() => ({...second, weighted: true}), 'can never fit'],
  ])('what is wrong with a key’s limit rejects that task alone', async (bad, message) => {
    const scheduler = new Scheduler({keyRateLimit: key => (key === 'bad' ? bad() : undefined)});
    await expect(scheduler.add(never, {key: 'bad', cost: 2})).rejects.toThrow(message);
    expect(await startsOf(scheduler, keyed('a'))).toEqual([0]);
  });

  test('holds for stages and map, and shows in the snapshot', async () => {
    const scheduler = new Scheduler({keyRateLimit: second});
    const options = {scheduler, key: text => text};
    const mapped = track(map('aab', () => Date.now(), options));
    const piped = track(
      Superqueue.from('bc')
        .opipe(() => Date.now(), options)
        .collect(),
    );
    await advance(0);
    expect(scheduler.snapshot()).toMatchObject({size: 2, active: 0, blockedBy: 'rateLimit'});
    await advance(1000);
    expect([mapped.value, piped.value]).toEqual([
      [0, 1000, 0],
      [1000, 0],
    ]);
  });

  test('a key’s limits are asked a few times a task, however many keys wait', async () => {
    const scheduler = new Scheduler({concurrency: 4, keyRateLimit: second});
    const reads = jest.spyOn(performance, 'now');
    for (const n of range(6000)) scheduler.add(() => {}, {key: n % 2000});
    await advance(2000);
    expect(scheduler.stats.succeeded).toBe(6000);
    expect(reads.mock.calls.length / 6000).toBeLessThan(20);
  });
});

describe('pauseFor with a key', () => {
  test('pauses that key alone, its retries included', async () => {
    const scheduler = new Scheduler({keyConcurrency: 2});
    const flaky = ({attempt}) =>
      attempt > 1 ? Date.now() : (scheduler.pauseFor(500, 'a'), throwBoom());
    const retried = track(scheduler.add(flaky, {key: 'a', retries: 1}));
    expect(scheduler.isPaused).toBe(false);
    expect([await startsOf(scheduler, keyed('ab-')), retried.value]).toEqual([[500, 0, 0], 500]);
  });

  test('holds for a key that is not in use yet, without a timer, and is never shortened', async () => {
    const scheduler = new Scheduler().pauseFor(500, 0).pauseFor(100, 0).resume();
    expect(jest.getTimerCount()).toBe(0);
    expect(await startsOf(scheduler, [{key: 0}, {key: '0'}])).toEqual([500, 0]);
  });

  test('must end', () => expect(() => new Scheduler().pauseFor(Infinity, 'a')).toThrow(RangeError));
});

describe('burst', () => {
  test('spreads the starts, within the window', async () => {
    const scheduler = new Scheduler({rateLimit: {limit: 4, interval: 1000, burst: 2}});
    expect(await startsOf(scheduler, keyed('-------'))).toEqual([0, 0, 250, 500, 1000, 1000, 1250]);
  });

  test('a cost above it goes when the bucket is full, and is paid off', async () => {
    const scheduler = new Scheduler({
      rateLimit: {limit: 100, interval: 1000, burst: 10, weighted: true},
    });
    expect(await startsOf(scheduler, costing(5, 30, 1))).toEqual([0, 50, 260]);
  });
});

const tokens = [
  {limit: 100, interval: 1000, unit: 'input'},
  {limit: 10, interval: 2000, unit: 'output'},
];

describe('unit', () => {
  test('each limit is charged its own part, and a number is charged to all', async () => {
    const costs = costing({input: 90, output: 1}, {input: 20, output: 1, other: 9}, 9);
    expect(await startsOf(new Scheduler({rateLimit: tokens}), costs)).toEqual([0, 1000, 2000]);
  });

  test.each([
    [tokens, {input: 1}, TypeError, '`cost.output`'],
    [tokens, {input: 1, output: -1}, RangeError, '.output`'],
    [tokens, {input: 1, output: 11}, RangeError, 'limit of 10 output'],
    [{...second, weighted: true}, {input: 1}, TypeError, 'without `unit`'],
  ])('a cost that does not suit is refused: %j %j', async (rateLimit, cost, Type, message) => {
    const scheduler = new Scheduler({rateLimit});
    const calls = [scheduler.add(never, {cost}), map([1], never, {scheduler, cost: () => cost})];
    for (const error of await Promise.all(calls.map(call => call.catch(error => error)))) {
      expect([error.constructor, error.message]).toEqual([Type, expect.stringContaining(message)]);
    }
  });

  test.each([{unit: 1}, {unit: 'a', weighted: false}, {burst: 0}, {burst: 1.5}, {burst: '1'}])(
    'a limit with %j is refused',
    extra => {
      for (const name of ['rateLimit', 'keyRateLimit']) {
        expect(() => new Scheduler({[name]: {...second, ...extra}})).toThrow(`\`${name}.`);
      }
    },
  );
});

describe.each(['rateLimit', 'keyRateLimit'])('setCost under %s', option => {
  async function nextAfter(corrections, cost) {
    const scheduler = new Scheduler({[option]: tokens, keyConcurrency: 2});
    const task = async ({setCost}) => {
      for (const each of corrections) setCost(await sleep(100, each));
      await sleep(5000);
    };
    scheduler.add(task, {key: 'k', cost: {input: 50, output: 10}});
    return (await startsOf(scheduler, [{key: 'k', cost}]))[0];
  }

  test('what it gives back is free at once', async () => {
    expect(await nextAfter([{input: 50, output: 4}], {input: 50, output: 6})).toBe(100);
  });

  test('an excess is charged as of now, and nothing starts while a window is overdrawn', async () => {
    expect(await nextAfter([{input: 300, output: 0}], {input: 0, output: 1})).toBe(1100);
  });

  test('a second call corrects the first', async () => {
    expect(await nextAfter([{input: 300, output: 0}, 5], {input: 95, output: 5})).toBe(200);
  });

  test('a bad cost throws and changes nothing', async () => {
    const scheduler = new Scheduler({[option]: tokens});
    await scheduler.add(({setCost}) => expect(() => setCost({input: 0})).toThrow('`cost.output`'), {
      key: 'k',
      cost: 10,
    });
    expect(await startsOf(scheduler, [{key: 'k'}])).toEqual([2000]);
  });
});

test('stages and map have setCost too, which only checks where there is no limit', async () => {
  const scheduler = new Scheduler({rateLimit: tokens});
  const free = ({setCost}) => (setCost(0), Date.now());
  const options = {scheduler, cost: () => 10};
  expect(await map([1, 2], (_, __, context) => free(context), options)).toEqual([0, 0]);
  expect(
    await Superqueue.from([1, 2])
      .upipe((_, context) => free(context), options)
      .collect(),
  ).toEqual([0, 0]);
  expect(await new Scheduler().add(free)).toBe(0);
  await expect(new Scheduler().add(({setCost}) => setCost(boom))).rejects.toThrow(TypeError);
});

test('a large limit is exact too, through setCost and a change of limits', async () => {
  const scheduler = new Scheduler({rateLimit: {limit: 3000, interval: 1000}});
  scheduler.addAll(
    range(3001).map(
      n =>
        ({setCost}) =>
          n >= 2000 && setCost(3),
    ),
  );
  await advance(0);
  expect(scheduler.size).toBe(1);
  scheduler.rateLimit = {limit: 5000, interval: 1000, weighted: true};
  expect(scheduler.size).toBe(1);
  scheduler.rateLimit = {limit: 5001, interval: 1000, weighted: true};
  expect(scheduler.size).toBe(0);
});
