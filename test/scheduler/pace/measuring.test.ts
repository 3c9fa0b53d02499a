import {Meter} from '../../../src/scheduler/pace/meter';
import {Noise} from '../../../src/scheduler/pace/noise';
import {Streak} from '../../../src/scheduler/pace/streak';
import {boom, range} from '../../helpers';

describe('a meter', () => {
  let meter;
  beforeEach(() => void (meter = new Meter()));
  const start = (trial?, at = 0) => meter.start(at, 1, trial);
  function failedTask(attempt = 1) {
    const trial = {attempt};
    meter.failed(start(trial));
    meter.ended(0);
    return trial;
  }
  function succeed(count, ms = 0) {
    for (const each of range(count).map(() => start())) {
      meter.ended(0);
      meter.succeeded(each, ms);
    }
  }

  test('counts what runs, and what has started in the same instant', () => {
    expect([meter.lastStartAt, meter.lastEndAt]).toEqual([-Infinity, -Infinity]);
    const starts = [10, 10, 11, 13].map(at => start(undefined, at));
    expect(starts.map(({index, among, peers}) => `${index} ${among} ${peers}`)).toEqual([
      '1 1 0',
      '2 2 1',
      '3 3 2',
      '4 4 0',
    ]);
    for (const at of [13, 13, 13, 14]) meter.ended(at);
    expect([start(undefined, 14).peers, meter.running, meter.lastEndAt]).toEqual([0, 1, 14]);
  });

  test('the time in which a refusal would have come rises at once and falls slowly', () => {
    expect([
      meter.acceptMs,
      ...[20, 100, 0].map(ms => (meter.refused(ms), meter.acceptMs)),
    ]).toEqual([200, 50, 210, 190]);
  });

  test('retries are trusted as far as they get through', () => {
    succeed(5);
    expect(meter.trustInRetries).toBe(0);
    range(2).forEach(() => meter.succeeded(start(failedTask()), 0));
    expect(meter.trustInRetries).toBeCloseTo((0.4375 / 0.7) ** 2);
    meter.retryFailed();
    expect(meter.trustInRetries).toBeCloseTo((0.328 / 0.7) ** 2);
    range(9).forEach(() => meter.succeeded(start(failedTask()), 0));
    expect(meter.trustInRetries).toBe(1);
  });

  test('a task is evidence once, unless a cut has explained its first two failures', () => {
    const [third, first, second] = [failedTask(3), failedTask(1), failedTask(2)];
    const fresh = (...trials) => trials.map(trial => start(trial).isFresh);
    meter.reopened(true, true);
    expect(fresh({attempt: 0}, first, second, third, failedTask())).toEqual([
      true,
      true,
      true,
      false,
      false,
    ]);
    meter.reopened(true, false);
    expect(fresh(first)).toEqual([false]);
  });

  test('a retry weighs less with each attempt, once many untried tasks have gone since it failed', () => {
    const trial = failedTask(2);
    range(20).forEach(() => start());
    expect(range(3).map(() => start(trial).weight)).toEqual([1, 1, 1]);
    expect(start({attempt: 0})).toMatchObject({weight: 1, nth: 25});
    expect(start(trial)).toMatchObject({weight: 0.35 ** 2, nth: 25 + 0.35 ** 2});
  });

  test('a task is suspect once a later call than its first failure has got through', () => {
    const [earlier, trial] = [start(), failedTask()];
    meter.passed(earlier);
    expect(start(trial).isSuspect).toBe(false);
    meter.passed(start());
    meter.passed(earlier);
    meter.failed(start(trial));
    expect([start(trial).isSuspect, start({attempt: 0}).isSuspect]).toEqual([true, false]);
  });

  test('failures are in a row until one gets through, and those that were overtaken do not count', () => {
    const [overtaken, passed] = [start(), start()];
    meter.failed(start());
    meter.passed(passed);
    for (const each of [overtaken, passed, start(), start()]) meter.failed(each);
    expect(meter.failuresInARow).toBe(2);
  });

  test('the most calls at once leaves out those that were refused meanwhile', () => {
    const last = range(9).map(() => start())[8];
    range(6).forEach(() => meter.ended(0));
    meter.succeeded(last, 0);
    expect(meter.mostAccepted).toBe(4);
  });

  test('the most calls at once is forgotten after two rounds of successes, or by a cut', () => {
    succeed(9);
    range(42).forEach(() => succeed(1));
    meter.reopened(false, false);
    expect(meter.mostAccepted).toBe(5);
    succeed(1);
    expect(meter.mostAccepted).toBe(1);
    meter.reopened(true, false);
    expect(meter.mostAccepted).toBe(0);
  });

  test('latency is the mean of the first successes, and then follows the recent ones', () => {
    [300, 100, 500].forEach(ms => succeed(1, ms));
    expect(meter.latency).toMatchObject({mean: 300, lowest: 200});
    succeed(50, 300);
    succeed(1, 800);
    expect(meter.latency.mean).toBe(320);
  });
});

describe('noise', () => {
  /** How many failures it takes to prove a limit. */
  const needed = (noise, startOf, trust = 1) =>
    range(50, 1).find(i => noise.failed({nth: i, peers: 0, weight: 1, ...startOf(i)}, trust));

  test.each([
    [0.01, 2, 2],
    [0.01, 100, undefined],
    [0.1, 1, 5],
    [0.1, 2, 6],
    [0.1, 3, 9],
    [0.3, 4, undefined],
    [0.3, 1, 11],
  ])('of %p makes one failure in every %d a limit after %p of them', (share, every, count) =>
    expect(needed(new Noise(share, 100), i => ({nth: i * every}))).toBe(count),
  );

  test('a failure counts as far as it weighs and is trusted', () => {
    expect(needed(new Noise(0.1, 100), () => ({}), 0.5)).toBe(9);
    expect(needed(new Noise(0.1, 100), i => ({nth: i / 2, weight: 0.5}))).toBe(9);
  });

  test('calls that started together count as successes until they fail too', () => {
    expect(needed(new Noise(0.1, 100), i => ({nth: 21 - i}))).toBe(4);
    expect(needed(new Noise(0.1, 100), i => ({nth: 21 - i, peers: 20 - i}))).toBe(8);
  });

  test('a reset forgets the failures so far', () => {
    const noise = new Noise(0.1, 100);
    needed(noise, () => ({}));
    noise.reset(5);
    expect(needed(noise, i => ({nth: 5 + i}))).toBe(5);
  });

  test('its share is the mean over the recent attempts, within bounds', () => {
    const noise = new Noise(0.1, 20);
    const after = (errors, attempts) => (noise.learn(errors, attempts), noise.share.toFixed(3));
    expect([after(6, 20), after(0, 360), after(21.6, 0), after(0, 1e6), after(1e6, 0)]).toEqual([
      '0.200',
      '0.020',
      '0.200',
      '0.006',
      '0.700',
    ]);
  });

  test('a proof only raises its share', () => {
    const noise = new Noise(0.1, 20);
    expect([0.05, 0.3, 0.9].map(share => (noise.prove(share), noise.share))).toEqual([
      0.1, 0.3, 0.7,
    ]);
  });
});

describe('a streak', () => {
  const first = {index: 11, at: 1000};
  const untried = {failedAs: 0, isSuspect: false, trial: {attempt: 1, policy: {retries: 2}}};
  function streakOf(starts, {wasUp = true, giveUpMs = undefined, kinds = []} = {}) {
    const streak = new Streak(first, wasUp, giveUpMs);
    starts.forEach((start, i) => streak.add({...untried, ...start}, kinds[i] ?? 'down', boom));
    return streak;
  }

  test.each([
    ['two tasks', {}, true],
    ['a task and one that failed before the streak', {failedAs: 10}, true],
    ['one task twice', {failedAs: 11}, false],
    ['a task and one that fails while others get through', {failedAs: 3, isSuspect: true}, false],
  ])('of %s is an outage: %#', (_, second, expected) => {
    const streak = streakOf([{}, second]);
    expect([
      streak.isOutage,
      streak.holdEndsAt < Infinity,
      streak.nextRetryAt(2000) > 2000,
    ]).toEqual([expected, expected, expected]);
  });

  test.each([
    [{}, 301_000],
    [{wasUp: false}, 31_000],
    [{wasUp: false, kinds: ['limit', 'busy']}, 301_000],
    [{giveUpMs: 0}, 1000],
  ])('with %j holds tasks back until %d', (options, until) =>
    expect(streakOf([{}, {}], options).holdEndsAt).toBe(until),
  );

  test('proves an outage by eight failures of more than one task, with no other attempt among them', () => {
    const [seven, eight] = [7, 8].map(count => streakOf(range(count).map(() => ({}))));
    const alone = streakOf([{}, ...range(7).map(() => ({failedAs: 11}))]);
    expect([
      seven.isProofUpTo(17),
      eight.isProofUpTo(18),
      eight.isProofUpTo(19),
      alone.isProofUpTo(18),
    ]).toEqual([false, true, false, false]);
    expect(eight.othersUpTo(21)).toBe(3);
  });

  test('spreads the retries that its tasks have to spare over the hold', () => {
    const nextRetry = (...starts) =>
      Math.round(streakOf(starts, {giveUpMs: 64_000}).nextRetryAt(2000));
    const last = {trial: {attempt: 3, policy: {retries: 2}}};
    expect([
      nextRetry({}, {}),
      nextRetry({}, {}, {failedAs: 11}),
      nextRetry({}, last),
      nextRetry({trial: undefined}, {trial: {attempt: 1}}, {failedAs: 11}),
    ]).toEqual([5000, 9000, 9000, 65_000]);
  });

  test('is stale a minute after news was last expected', () => {
    const streak = streakOf([{}]);
    expect(streak.isStale(0)).toBe(true);
    streak.expectAt(5000);
    streak.expectAt(2000);
    expect([streak.isStale(65_000), streak.isStale(65_001)]).toEqual([false, true]);
  });
});
