import {Descent} from '../../../src/scheduler/pace/descent';
import {Levels} from '../../../src/scheduler/pace/levels';
import {range} from '../../helpers';
import {silence, wall} from './cycles';

const atSlots = (held, more = {}) => ({
  ...wall,
  kind: 'busy',
  held,
  passedBeside: held - 1,
  mostAccepted: held,
  ...more,
});
const atRate = {...wall, held: 0};
/** A quarter of the attempts fail, however slowly they go. */
const noisyAt = rate => ({...atRate, sent: 12, accepted: 9, openMs: 11 / rate, closedMs: 1 / rate});

let levels;
beforeEach(() => void (levels = new Levels()));
const cut = (...cycles) => cycles.map(cycle => levels.cut(cycle)).at(-1);
const perSecond = () => Number((levels.rate * 1000).toFixed(2));
/** The logarithm of what the rate grows by in one start. */
function rateGrowth(errors = 0) {
  const before = levels.rate;
  levels.growRate(errors);
  return Math.log(levels.rate / before);
}
function slotGrowth(...args) {
  const before = levels.slots;
  levels.growSlots(...args);
  return levels.slots - before;
}

describe('before any wall', () => {
  test('slots double up to the most, and are never lowered by that', () => {
    expect([100, 10, 2].map(most => (levels.doubleSlots(most), levels.slots))).toEqual([8, 10, 10]);
    expect([levels.isDoubling, levels.isSafe, levels.rate]).toEqual([true, false, Infinity]);
  });

  test('a success earns a slot, or part of one if it is quick', () => {
    expect([5000, 105, 0].map(ms => slotGrowth(ms).toFixed(2))).toEqual(['1.00', '0.55', '0.05']);
  });

  test('a queue lowers the slots, and never raises them', () => {
    levels.lowerSlots(4);
    expect([levels.slots, levels.isDoubling]).toEqual([4, true]);
    levels.lowerSlots(2);
    expect([levels.slots, levels.isDoubling]).toEqual([2, false]);
  });
});

describe('a wall', () => {
  test('at the most that ever ran sets the slots, which are safe until one is added', () => {
    cut(atSlots(8));
    expect([levels.slots, levels.rate, levels.isSafe]).toEqual([8, Infinity, true]);
    while (levels.slots < 8.5) levels.growSlots(800);
    expect(levels.isSafe).toBe(true);
    while (levels.slots < 9) levels.growSlots(800);
    expect(levels.isSafe).toBe(false);
  });

  test('with nothing running sets a rate just under the measured one, which is safe until it has grown', () => {
    cut(atRate);
    expect([perSecond(), levels.isDoubling, levels.isSafe]).toEqual([9.7, true, true]);
    while (levels.rate <= 0.01) levels.growRate(0);
    expect(levels.isSafe).toBe(false);
  });

  test('of timeouts halves the slots', () => {
    cut({...atRate, kind: 'timeout', held: 20});
    expect([levels.slots, levels.rate]).toEqual([11, Infinity]);
  });

  test('that is a silence sets the rate, and leaves what is known of the slots', () => {
    cut(atSlots(8), {...silence, kind: 'busy'});
    expect([levels.slots, levels.isDoubling, perSecond()]).toEqual([8, false, 3.16]);
  });

  test('is judged with the earlier ones, of which only the last few count', () => {
    const isSlots = cycle => (cut(cycle), !levels.isDoubling);
    const grown = cycle => (
      range(500).forEach(() => (levels.growSlots(800), levels.rate < 1 && levels.growRate(0))),
      isSlots(cycle)
    );
    expect(range(6).map(() => grown(atSlots(8)))).toEqual([true, true, true, true, true, true]);
    expect(range(6).map(() => grown(atRate))).toEqual([true, true, true, false, false, false]);
    expect(range(2).map(() => grown(atSlots(8)))).toEqual([false, true]);
  });

  test('that says nothing either way cuts the rate, even where slots are suspected', () => {
    cut(atSlots(8), {...atSlots(8), kind: 'limit', held: 20, passedBeside: 0, mostAccepted: 20});
    expect([levels.isDoubling, levels.rate < Infinity]).toEqual([true, true]);
    levels = new Levels();
    cut({...wall, blur: 0.1});
    expect([levels.isDoubling, levels.rate < Infinity]).toEqual([true, true]);
  });

  test('at the slots cuts the rate too, if most calls were hanging', () => {
    const after = latencyMs => {
      levels = new Levels();
      cut(atSlots(8, {mostAccepted: 20}), atSlots(8, {mostAccepted: 20}));
      range(100).forEach(() => levels.growRate(0));
      cut(atSlots(8, {kind: 'limit'}));
      range(100).forEach(() => levels.growRate(0));
      const before = levels.rate;
      cut(atSlots(8, {latencyMs}));
      return [levels.slots, Number((levels.rate / before).toFixed(2))];
    };
    expect([after(800), after(10)]).toEqual([
      [8, 1],
      [8, 0.92],
    ]);
  });
});

describe('growth', () => {
  // A round at 9.7 a second lasts 5.7 s, which is 55 starts.
  test('is quick after a first finding, and slow after one that agrees with the last', () => {
    cut(atRate);
    expect(rateGrowth()).toBeCloseTo(0.55 / 55, 4);
    while (perSecond() < 10.6) levels.growRate(0);
    cut({...atRate, accepted: 95, openMs: 9400, probes: 1});
    expect(rateGrowth()).toBeLessThan(0.0002);
  });

  test('is slower the more walls have cost, up to a most', () => {
    const roundAfter = (...costs) => {
      levels = new Levels();
      cut(
        ...costs.map((closedMs, i) => ({
          ...atRate,
          kind: i ? 'busy' : 'limit',
          closedMs,
          openMs: 1e5,
          accepted: 1000 / 9 ** i,
          sent: 1000 / 9 ** i,
        })),
      );
      return Math.round(0.55 / levels.rate / rateGrowth() / 100) * 100;
    };
    expect([roundAfter(8000), roundAfter(50_000), roundAfter(20_000, 10)]).toEqual([
      16_000, 22_000, 16_800,
    ]);
  });

  test('of a few slots is as quick as of eight', () => {
    const growthOf = slots => (
      (levels = new Levels()),
      cut(atSlots(slots)),
      slotGrowth(1000 * slots)
    );
    expect([2, 8, 16].map(slots => growthOf(slots).toFixed(2))).toEqual(['0.45', '0.45', '0.90']);
  });

  test('of slots counts the time that a call has hung, and is slow if walls cost much', () => {
    cut(atSlots(8, {closedMs: 10_000}));
    expect(slotGrowth(100, 288_000)).toBeCloseTo(8 * (Math.exp(0.55) - 1));
  });

  test('of slots goes on when calls take no time', () => {
    cut(atSlots(8));
    expect(slotGrowth(0)).toBeCloseTo(0.00052, 5);
  });

  test('makes the next cut less deep, but only if the limit was approached gently', () => {
    const after = cycle => {
      levels = new Levels();
      cut(atRate);
      range(150).forEach(() => levels.growRate(0));
      cut(cycle);
      return perSecond();
    };
    expect(after(atRate)).toBeGreaterThan(10.5);
    expect(after({...atRate, sent: 120, probes: 1})).toBeLessThan(10);
  });

  test('waits for fifty starts after common errors, to see whether they go away', () => {
    cut({...atRate, sent: 120});
    expect(perSecond()).toBe(9.7);
    expect(
      range(51)
        .map(() => rateGrowth(5) > 0)
        .indexOf(true),
    ).toBe(50);
  });

  test('then makes up for the cut if the errors have gone on', () => {
    const growthAfter = errors => {
      levels = new Levels();
      cut(atRate, {...atRate, kind: 'busy', sent: 120});
      range(49).forEach(() => levels.growRate(9));
      levels.growRate(errors);
      return rateGrowth(9);
    };
    expect(growthAfter(1)).toBeLessThan(0.002);
    expect(growthAfter(2)).toBeGreaterThan(0.009);
  });
});

describe('cuts that do not help', () => {
  test.each([
    ['busy', 3],
    ['limit', 4],
  ])('are undone when walls of kind %s have come at %d safe levels in a row', (kind, count) => {
    const cycle = {...atRate, kind, sent: 125, probes: 1};
    expect(range(count).map(() => cut(cycle))).toEqual(range(count).fill(undefined));
    expect(cut(cycle)).toBeCloseTo(0.1);
    expect([levels.slots, levels.rate, levels.isSafe]).toEqual([4, Infinity, false]);
  });

  test('are counted anew after another kind of wall, or a silence', () => {
    const busy = {...atRate, kind: 'busy'};
    for (const other of [atRate, {...silence, kind: 'busy', closedMs: 100}]) {
      levels = new Levels();
      expect([busy, busy, busy, other, busy].map(cycle => cut(cycle))).toEqual(
        range(5).fill(undefined),
      );
    }
  });

  test('are tried on the rate after two on the slots', () => {
    expect([8, 8, 8].map(held => (cut(atSlots(held)), levels.rate < Infinity))).toEqual([
      false,
      false,
      true,
    ]);
  });

  test('are undone when the rate falls and falls, and the errors stay', () => {
    const rates = [];
    let noise = cut(noisyAt(0.1));
    while (noise === undefined && rates.push(levels.rate) < 50) {
      range(5).forEach(() => levels.growRate(0));
      noise = cut(noisyAt(levels.rate));
    }
    expect([rates.length < 15, noise.toFixed(2), levels.rate, levels.isSafe]).toEqual([
      true,
      '0.15',
      rates[1],
      false,
    ]);
    expect(rateGrowth()).toBeGreaterThan(0);
    expect(cut(noisyAt(levels.rate))).toBe(undefined);
  });

  test('are not undone if the errors stop now and then', () => {
    cut(noisyAt(0.1));
    const noises = range(30).map(i => {
      range(5).forEach(() => levels.growRate(0));
      return cut(i % 6 ? noisyAt(levels.rate) : {...atRate, openMs: 110 / levels.rate});
    });
    expect(noises).toEqual(range(30).fill(undefined));
  });

  test.each([
    [[90, 10, 9, 8, 7, 6, 5], {}, false],
    [[90, 10, 9, 9, 8, 8, 7, 6], {}, false],
    [[90, 10, 9, 9, 8, 8, 7, 5.9], {}, true],
    [[90, 10, 9, 9, 8, 8, 7, 5.9], {sent: 10, accepted: 6}, true],
    [[90, 10, 9, 9, 8, 8, 7, 5.9], {sent: 10, accepted: 5}, false],
    [[90, 10, 9, 9, 8, 8, 7, 5.9], {kind: 'busy', wasPaused: true}, true],
    [[90, 10, 9, 9, 8, 8, 7, 2.5], {kind: 'busy'}, false],
    [[90, 10, 9, 9, 8, 8, 7, 2.4], {kind: 'busy'}, true],
  ])(
    'a descent through the rates %j, at walls with %j, is futile: %p',
    (rates, change, expected) => {
      const descent = new Descent();
      expect([
        rates.map(rate => descent.cutTo(rate, {...wall, ...change})).at(-1),
        descent.from,
      ]).toEqual([expected, 10]);
    },
  );
});
