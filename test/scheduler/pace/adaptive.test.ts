import {adaptive, Scheduler, showProgress} from '../../../src';
import {httpOptions} from '../../../src/http';
import {
  advance,
  boom,
  gauge,
  never,
  range,
  sleep,
  throwBoom,
  track,
  useFakeTimers,
} from '../../helpers';

describe('a pace', () => {
  useFakeTimers();
  const addMany = (scheduler, count, fn, options?) =>
    track(
      scheduler.addAll(
        range(count).map(() => fn),
        options,
      ),
    );
  const paceOf = scheduler => scheduler.snapshot().pace;

  test('starts small, and climbs to `concurrency` and no further', async () => {
    const scheduler = new Scheduler({pace: adaptive(), concurrency: 20});
    const meter = gauge(500);
    addMany(scheduler, 300, meter.work);
    expect(scheduler.snapshot()).toMatchObject({
      active: 4,
      blockedBy: 'rateLimit',
      pace: {concurrency: 4, perSecond: null, key: null},
    });
    await advance(10_000);
    expect([meter.peak, paceOf(scheduler).concurrency, jest.getTimerCount()]).toEqual([20, 20, 0]);
  });

  test('pauses as `pushback` says once several are refused, and leaves retrying to `retries`', async () => {
    const scheduler = new Scheduler({pace: adaptive({pushback: () => 3000})});
    await expect(scheduler.add(throwBoom)).rejects.toBe(boom);
    expect(scheduler.isPaused).toBe(false);
    await expect(scheduler.add(throwBoom)).rejects.toBe(boom);
    const next = track(scheduler.add(() => {}));
    expect(scheduler.isPaused).toBe(true);
    await advance(10_000);
    expect(next.at).toBe(3000);
  });

  test('is slowed by timeouts, and by no other failure or abort', async () => {
    const scheduler = new Scheduler({pace: adaptive({pushback: () => false})});
    addMany(scheduler, 3, throwBoom);
    addMany(scheduler, 3, never, {id: 'x'});
    await advance(0);
    scheduler.cancel('x');
    expect(paceOf(scheduler)).toMatchObject({concurrency: 4, perSecond: null});
    addMany(scheduler, 6, never, {timeout: 10});
    await advance(20);
    expect(paceOf(scheduler).concurrency).toBeLessThan(4);
  });

  test('with `perKey`, slows and pauses one key alone, and then forgets it', async () => {
    const scheduler = new Scheduler({pace: adaptive({perKey: true, pushback: () => 3000})});
    for (const key of ['a', undefined])
      for (const fn of [throwBoom, throwBoom]) await scheduler.add(fn, {key}).catch(() => {});
    const views = ['a', undefined, 'b'].map(key => track(scheduler.add(() => {}, {key})));
    expect(paceOf(scheduler)).toMatchObject({key: 'a', concurrency: 1});
    await advance(600_000);
    expect([views.map(view => view.at), jest.getTimerCount()]).toEqual([[3000, 3000, 0], 0]);
    await scheduler.add(() => {}, {key: 'b'});
    expect(paceOf(scheduler).key).toBe(null);
  });

  test.each([
    [10, 1000, 50],
    [10, 6_000_000, 4],
    [5000, 1000, 4],
  ])(
    'with `perKey`, after %d other keys and %d ms, lets %d of an idle key start',
    async (others, ms, active) => {
      const scheduler = new Scheduler({pace: adaptive({perKey: true}), keyConcurrency: 50});
      addMany(scheduler, 1, () => sleep(2000), {key: 'a'});
      await advance(2000);
      for (const key of range(others)) await scheduler.add(() => {}, {key});
      await advance(ms);
      addMany(scheduler, 50, never, {key: 'a'});
      expect(scheduler.active).toBe(active);
    },
  );

  test('with `perKey`, asks `keyRateLimit` afresh for a key that has been idle', async () => {
    let rateLimit = [];
    const pace = adaptive({perKey: true});
    const scheduler = new Scheduler({pace, keyRateLimit: () => rateLimit});
    await scheduler.add(() => {}, {key: 'a'});
    await advance(10);
    rateLimit = {limit: 1, interval: 1000};
    const three = addMany(scheduler, 3, () => {}, {key: 'a'});
    await advance(5000);
    expect(three.at).toBe(2010);
  });

  test('is learned by each scheduler for itself', async () => {
    const pace = adaptive({pushback: () => true});
    const [one, other] = [new Scheduler({pace}), new Scheduler({pace})];
    addMany(one, 20, throwBoom);
    await advance(0);
    expect([paceOf(one).concurrency, paceOf(other).concurrency]).toEqual([1, 4]);
  });

  test.each([() => NaN, () => Infinity, async () => true])(
    'nonsense from %s rejects, with the cause',
    async pushback => {
      const scheduler = new Scheduler({pace: adaptive({pushback}), retries: 1});
      const error = await scheduler.add(throwBoom).catch(error => error);
      expect([error.message, error.cause, scheduler.isIdle]).toEqual([
        expect.stringContaining('`pushback()`'),
        boom,
        true,
      ]);
    },
  );

  test('bad options are named', () => {
    expect(() => adaptive({pushback: true})).toThrow('`pushback`');
    expect(() => adaptive({isDown: true})).toThrow('`isDown`');
    expect(() => adaptive({perKey: 1})).toThrow('`perKey`');
    expect(() => httpOptions({giveUpMs: -1})).toThrow('`giveUpMs`');
    expect(() => httpOptions({perHost: true})).toThrow('`perHost`');
    expect(() => new Scheduler({pace: adaptive})).toThrow('`pace`');
  });

  test.each([{status: 429}, {status: 503}, undefined])(
    'takes pushback by %j for a limit the second time in a row',
    async error => {
      const scheduler = new Scheduler({pace: adaptive({pushback: () => true})});
      const slots = [];
      while (slots.length < 2)
        await scheduler
          .add(() => Promise.reject(error))
          .catch(() => slots.push(paceOf(scheduler).concurrency));
      expect(slots).toEqual([4, 1]);
    },
  );

  test('with `isDown` alone, holds tasks back in an outage and is as quick afterwards', async () => {
    const scheduler = new Scheduler({pace: adaptive({isDown: error => error === boom})});
    await scheduler.add(() => {});
    await advance(1);
    addMany(scheduler, 6, throwBoom);
    await advance(0);
    expect(paceOf(scheduler)).toMatchObject({concurrency: 1, outageMs: 0});
    addMany(scheduler, 1, () => {});
    await advance(10_000);
    expect(paceOf(scheduler).perSecond).toBe(null);
    const unsure = new Scheduler({pace: adaptive({isDown: async () => true})});
    await expect(unsure.add(throwBoom)).rejects.toThrow('`isDown()`');
  });

  test('does not take a probe that is aborted for the end of an outage', async () => {
    const scheduler = new Scheduler({pace: adaptive({isDown: error => error === boom})});
    await scheduler.add(() => {});
    await advance(1);
    addMany(scheduler, 6, throwBoom);
    await advance(0);
    const controller = new AbortController();
    const probe = jest.fn(() => (controller.abort(), never()));
    addMany(scheduler, 1, probe, {signal: controller.signal});
    await advance(10_000);
    expect([probe.mock.calls.length, paceOf(scheduler).outageMs]).toEqual([1, 10_000]);
  });

  test('has a task that is refused while others get through wait out its pause alone', async () => {
    const pace = adaptive({pushback: () => 5000});
    const scheduler = new Scheduler({pace, retries: 3, retryDelay: 0});
    const times = [];
    addMany(scheduler, 1, () => (times.push(performance.now()), throwBoom()));
    addMany(scheduler, 2000, () => sleep(100));
    await advance(600_000);
    const gaps = times.slice(1).map((time, i) => time - times[i]);
    expect(gaps.map(gap => gap >= 5000)).toEqual([true, true, true]);
  });

  test('with `perKey`, shows its first level until it has a key, and then the slowest key', async () => {
    const pace = adaptive({perKey: true, pushback: () => 3000});
    const [small, scheduler] = [new Scheduler({pace, concurrency: 2}), new Scheduler({pace})];
    expect([small, scheduler].map(paceOf)).toEqual(
      [2, 4].map(concurrency => ({concurrency, perSecond: null, key: null})),
    );
    for (const key of 'abc') addMany(scheduler, 3, key === 'b' ? throwBoom : never, {key});
    await advance(3500);
    expect(paceOf(scheduler).key).toBe('b');
  });

  test('is drawn by showProgress', () => {
    const write = jest.fn();
    showProgress(new Scheduler({pace: adaptive()}), {output: {write}})();
    expect(write.mock.calls[0][0]).toContain('pace: 4 at once');
  });
});
