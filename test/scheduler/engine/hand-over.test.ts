// A slot goes straight to a stage's next value unless somebody listens. A user cannot tell the difference.

import {AsyncLocalStorage} from 'node:async_hooks';
import fc from 'fast-check';
import {map, Scheduler, Superqueue} from '../../../src';
import {Slots} from '../../../src/scheduler/engine/slots';
import {range, sleep} from '../../helpers';
import {int, pick} from '../../properties/arbitraries';
import {inFakeTime} from '../../properties/world';

afterEach(() => void jest.restoreAllMocks());

const program = fc.record({
  concurrency: pick(1, 3, Infinity),
  kinds: fc.array(pick('map', 'upipe', 'opipe', 'two stages'), {minLength: 1, maxLength: 2}),
  limit: pick(undefined, 1, 2, 5),
  priority: int(-1, 1),
  ms: fc.array(pick(0, 0, 1, 3), {minLength: 1, maxLength: 3}),
  acts: fc.array(
    fc.record({
      at: fc.nat(40),
      kind: pick('add', 'pause', 'lower', 'timeout', 'clear', 'close', 'stop', 'cancel', 'throw'),
    }),
    {maxLength: 3},
  ),
});

const storage = new AsyncLocalStorage();
afterAll(() => storage.disable());

const trace = ({concurrency, kinds, limit, priority, ms, acts}, listens) =>
  inFakeTime(async world => {
    const [scheduler, log] = [new Scheduler({concurrency}), []];
    if (listens) scheduler.on('completed', () => {});
    scheduler.on('idle', () => log.push('idle'));
    const note = name => outcome => log.push([name, world.clock.now, String(outcome)]);
    let [queue, calls] = [undefined, 0];
    const actions = {
      add: () => scheduler.add(() => sleep(2), priority).then(note('task'), note('task')),
      pause: () => setTimeout(() => scheduler.resume(), scheduler.pause() && 4),
      lower: () => (scheduler.concurrency = 1),
      timeout: () => (scheduler.timeout = 2),
      clear: () => scheduler.clear(),
      close: () => scheduler.close(),
      stop: () => queue?.stop(),
      cancel: () => queue?.cancel(),
      throw: () => JSON.parse(''),
    };
    function fn(n) {
      const {size, active, stats} = scheduler;
      log.push([n, world.clock.now, size, active, stats.succeeded, storage.getStore()]);
      for (const {kind} of acts.filter(({at}) => at === calls)) actions[kind]();
      calls++;
      return ms[n % ms.length] ? sleep(ms[n % ms.length], n) : n;
    }
    const options = {scheduler, concurrency: limit};
    const start = kind => {
      if (kind === 'map') return map(range(40), fn, options);
      queue = Superqueue.from(range(40))[kind === 'opipe' ? kind : 'upipe'](fn, options);
      if (kind === 'two stages') queue = queue.upipe(fn, {...options, priority});
      return queue.collect();
    };
    kinds.forEach((kind, i) => storage.run(i, start, kind).then(note(kind), note(kind)));
    await world.runToTheEnd();
    return log;
  });

test('random programs leave the same trace with and without it', () =>
  fc.assert(
    fc.asyncProperty(program, async given =>
      expect(await trace(given, false)).toEqual(await trace(given, true)),
    ),
    {seed: 1, numRuns: 300},
  ));

test.each([
  [false, 2],
  [true, 100],
])('with a listener (%p), a map takes a slot %d times', (listens, count) =>
  inFakeTime(async () => {
    const take = jest.spyOn(Slots.prototype, 'take');
    const scheduler = new Scheduler({concurrency: 2});
    if (listens) scheduler.on('completed', () => {});
    await map(range(100), n => n, {scheduler});
    expect(take).toHaveBeenCalledTimes(count);
  }),
);

test('tasks that follow each other share a timer of the host', () =>
  inFakeTime(async () => {
    const scheduler = new Scheduler({concurrency: 1, timeout: 1000});
    const {setTimeout} = globalThis;
    const timers = jest.spyOn(setTimeout.clock, 'setTimeout');
    // Node's own timeouts are known by this mark, and trusted for a millisecond.
    timers.mockImplementation(callback => ({_onTimeout: callback}));
    jest.spyOn(setTimeout.clock, 'clearTimeout').mockImplementation(() => {});
    await scheduler.addAll(range(100).map(() => () => {}));
    expect(timers.mock.calls.length).toBeLessThan(5);
    jest.restoreAllMocks();
  }));
