// What work costs, counted and not timed.

import {each, Scheduler, Superqueue} from '../../../src';
import {turnMeter} from '../../../src/host/turn-meter';
import {Stage} from '../../../src/stream/core/stage';
import {advance, counter, flush, range, sleep, track, useFakeTimers} from '../../helpers';

useFakeTimers();
afterEach(() => void jest.restoreAllMocks());

describe.each([100, 1000, 10_000])('in proportion to %d', size => {
  test.each(['stop', 'cancel', 'end'])('%s() on each of so many clones', async act => {
    const source = counter();
    const clones = Superqueue.from(source)
      .upipe(n => sleep(10, n), 1)
      .clone(size);
    const results = clones.map(clone => track(clone.collect()));
    await advance(15);
    let reads = 0;
    const fork = Superqueue.channelOf(clones[0]).writer;
    fork.outputs = new Proxy(fork.outputs, {get: (outputs, name) => (reads++, outputs[name])});
    for (const clone of clones) clone[act]();
    await advance(100);
    expect([results.some(({state}) => state === 'pending'), source.closed]).toEqual([false, true]);
    expect(reads).toBeLessThan(40 * size);
  });

  test('onIdle() with so many keyed maps', async () => {
    const scheduler = new Scheduler();
    for (let i = 0; i < size; i++) each([0, 1], () => {}, {scheduler, key: () => 'k'});
    const idle = track(scheduler.onIdle());
    let visits = 0;
    const {values} = Set.prototype;
    jest.spyOn(Set.prototype, Symbol.iterator).mockImplementation(function () {
      visits += this.size;
      return values.call(this);
    });
    await flush();
    jest.restoreAllMocks();
    expect([idle.state, scheduler.stats.succeeded]).toEqual(['resolved', 2 * size]);
    expect(visits).toBeLessThan(10 * size);
  });
});

test('a quick async source fills the buffer before it wakes its reader, which saves most steps', async () => {
  const stepsOf = async isStreaming => {
    jest.useRealTimers();
    jest.spyOn(turnMeter, 'look').mockReturnValue(false);
    jest.spyOn(Object.getPrototypeOf(turnMeter), 'isStreaming', 'get').mockReturnValue(isStreaming);
    const step = jest.spyOn(Stage.prototype, 'step').mockClear();
    const source = (async function* () {
      yield* range(1600);
    })();
    await Superqueue.from(source).pipe(String).pipe(Number).discard();
    return step.mock.calls.length;
  };
  expect((await stepsOf(true)) * 5).toBeLessThan(await stepsOf(false));
});
