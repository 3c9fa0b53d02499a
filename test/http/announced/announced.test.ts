import {adaptive, Scheduler} from '../../../src';
import {httpOptions, observeLimits, retryAfter} from '../../../src/http';
import {advance, sleep, track, useFakeTimers} from '../../helpers';

describe('on a fake clock', () => {
  useFakeTimers();

  /** The times at which tasks start, one at a time, when the server answers each with `headersOf`. */
  async function starts(count, headersOf, options = {}, taskOptions = {}) {
    const scheduler = new Scheduler({...httpOptions(), concurrency: 1, ...options});
    const times = [];
    const call = async context =>
      observeLimits({status: 200, headers: headersOf(times.push(performance.now()))}, context);
    for (let n = 0; n < count; n++) void scheduler.add(call, taskOptions);
    await advance(4e6);
    expect([scheduler.isIdle, jest.getTimerCount()]).toEqual([true, 0]);
    return times.map(Math.round);
  }

  const plain = (remaining, reset = 10) => ({
    'x-ratelimit-limit': 3,
    'x-ratelimit-remaining': remaining,
    'x-ratelimit-reset': reset,
  });
  const left = n => 2 - ((n - 1) % 3);

  test.each([
    ['GitHub', n => plain(left(n), 1_700_000_010 + 10 * Math.floor((n - 1) / 3))],
    [
      'X',
      n => ({'x-rate-limit-limit': 3, 'x-rate-limit-remaining': left(n), 'x-rate-limit-reset': 10}),
    ],
    ['Discord', n => ({...plain(left(n), 1), 'x-ratelimit-reset-after': '10.0'})],
    ['Reddit', n => ({'x-ratelimit-remaining': `${left(n)}.0`, 'x-ratelimit-reset': 10})],
    [
      'draft 6',
      n => ({'RateLimit-Limit': 3, 'RateLimit-Remaining': left(n), 'RateLimit-Reset': 10}),
    ],
    ['draft 7', n => ({ratelimit: `limit=3, remaining=${left(n)}, reset=10`})],
    [
      'draft 8',
      n => ({
        ratelimit: `"day";r=${900 - n};t=9000, "short";r=${left(n)};t=10`,
        'ratelimit-policy': '"day";q=900;w=9000, "short";q=3;w=10',
      }),
    ],
  ])('a window of %s is used at once and then waited out', async (_, headersOf) => {
    jest.setSystemTime(1_700_000_000_000);
    expect(await starts(8, headersOf)).toEqual([0, 0, 0, 1e4, 1e4, 1e4, 2e4, 2e4]);
  });

  /** A bucket of `limit` a minute, from which each call takes `amount`. */
  function bucket(what, limit, amount) {
    let [level, at] = [limit, 0];
    return () => {
      level = Math.min(limit, level + ((performance.now() - at) * limit) / 60_000) - amount;
      at = performance.now();
      expect(level).toBeGreaterThanOrEqual(0);
      const values = {
        limit,
        remaining: Math.floor(level),
        reset: `${Math.ceil(((limit - level) * 60_000) / limit)}ms`,
      };
      return Object.fromEntries(
        Object.entries(values).map(([word, value]) => [what.replace('*', word), value]),
      );
    };
  }

  test.each([
    ['requests', 'x-ratelimit-*-requests', 60, 1, {}],
    ['tokens by cost', 'x-ratelimit-*-tokens', 60_000, 1000, {cost: {tokens: 1000}}],
    [
      'tokens by a cost that is too high',
      'x-ratelimit-*-tokens',
      60_000,
      1000,
      {cost: {tokens: 4000}},
    ],
    ['tokens by what calls have used', 'x-ratelimit-*-tokens', 60_000, 1000, {}],
    [
      'output tokens',
      'anthropic-ratelimit-output-tokens-*',
      60_000,
      1000,
      {cost: {input: 5, output: 1000}},
    ],
  ])('a bucket of %s is followed at its rate', async (_, what, limit, amount, taskOptions) => {
    const times = await starts(180, bucket(what, limit, amount), {}, taskOptions);
    expect(times[50]).toBe(0);
    expect(times.at(-1)).toBeLessThan(125_000);
    expect(Math.max(...times.slice(1).map((time, i) => time - times[i]))).toBeLessThan(5000);
  });

  test.each([
    ['a negative number', plain(-1)],
    ['more than the limit', plain(9)],
    ['no reset', {'x-ratelimit-remaining-requests': 0}],
    ['a reset that is text', plain(0, 'soon')],
    ['a reset of over an hour', plain(0, 3700)],
    ['a cached reply', {...plain(0), age: 5}],
    ['a hit of a CDN', {...plain(0), 'cf-cache-status': 'HIT'}],
  ])('%s holds nothing back', async (_, headers) => {
    expect(await starts(5, () => headers)).toEqual([0, 0, 0, 0, 0]);
  });

  test('a number that never changes is soon not believed', async () => {
    expect((await starts(50, () => plain(0))).at(-1)).toBe(20_000);
  });

  test('a limit that is no longer announced is forgotten', async () => {
    expect((await starts(20, n => (n === 1 ? plain(0) : {}))).at(-1)).toBe(10_000);
  });

  test('any pace hears it, and without one it does nothing', async () => {
    expect(await starts(2, () => plain(0), {pace: adaptive()})).toEqual([0, 10_000]);
    expect(await starts(2, () => plain(0), {pace: undefined})).toEqual([4e6, 4e6]);
    expect(observeLimits('as it is', {attempt: 1})).toBe('as it is');
    expect(() => observeLimits(Promise.resolve(), {})).toThrow('await it');
    expect(() => observeLimits({}, undefined)).toThrow('`context`');
  });

  test('it is heard beside other limits', async () => {
    const limit = {limit: 9, interval: 10};
    const options = {rateLimit: limit, keyRateLimit: limit};
    expect(await starts(2, () => plain(0), options, {key: 'a'})).toEqual([0, 10_000]);
  });

  test('a success that says nothing shows that a limit is gone, and a failure does not', async () => {
    const startsAfter = async outcome => {
      const scheduler = new Scheduler(httpOptions());
      const from = performance.now();
      await scheduler.add(context => observeLimits({headers: plain(0)}, context));
      track(scheduler.add(outcome));
      const views = [1, 2].map(() => track(scheduler.add(() => sleep(100))));
      await advance(20_000);
      return views.map(view => view.at - from);
    };
    expect(await startsAfter(() => {})).toEqual([10_100, 10_100]);
    expect(await startsAfter(() => Promise.reject({status: 404}))).toEqual([10_100, 10_200]);
  });

  describe.each([
    ['one pace', false, 50_000],
    ['a pace for each key', true, 50_000],
    ['one pace, after the task has ended', false, 0],
  ])('`setCost` under %s', (_, perKey, runMs) => {
    test.each([
      [5000, 500],
      [15_000, 9100],
      [20_000, 14_100],
      [40_000, 34_100],
    ])('of %d announced tokens for 20,000 lets the next start at %d ms', async (tokens, at) => {
      const scheduler = new Scheduler({...httpOptions({perKey}), keyConcurrency: 9});
      const options = {cost: {tokens: 20_000}, key: 'a'};
      const headers = bucket('x-ratelimit-*-tokens', 60_000, 34_000)();
      await scheduler.add(context => observeLimits({headers}, context), options);
      const correct = ({setCost}) => (setTimeout(setCost, 500, {tokens}), sleep(runMs));
      const [, next] = [correct, () => {}].map(fn => track(scheduler.add(fn, options)));
      await advance(60_000);
      expect([next.at, jest.getTimerCount()]).toEqual([at, 0]);
    });
  });

  test('a reply that arrives late does not undo a newer one', async () => {
    const scheduler = new Scheduler(httpOptions());
    const call = (ms, remaining) =>
      scheduler.add(async context =>
        observeLimits(await sleep(ms, {headers: plain(remaining)}), context),
      );
    void [call(2000, 2), call(10, 1), call(20, 0)];
    await advance(3000);
    const next = track(call(0, 2));
    await advance(20_000);
    expect(next.at).toBeGreaterThanOrEqual(10_000);
  });

  test('the headers of errors are heard, and a key keeps them while it is not in use', async () => {
    const scheduler = new Scheduler(httpOptions({perKey: true}));
    track(scheduler.add(() => Promise.reject({status: 404, headers: plain(0)}), {key: 'a'}));
    await advance(1000);
    const [a, b] = ['a', 'b'].map(key => track(scheduler.add(() => {}, {key})));
    await advance(20_000);
    expect([a.at, b.at]).toEqual([10_000, 1000]);
  });

  test('a used-up bucket asks for the time that one request takes to come free', () => {
    const headers = {
      'x-ratelimit-limit-requests': 960,
      'x-ratelimit-remaining-requests': 0,
      'x-ratelimit-reset-requests': '24h',
    };
    expect(retryAfter({status: 429, headers})).toBe(90_000);
  });
});
