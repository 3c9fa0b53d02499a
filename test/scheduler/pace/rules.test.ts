import {Noise} from '../../../src/scheduler/pace/noise';
import * as rules from '../../../src/scheduler/pace/rules';
import {range} from '../../helpers';

const wall = {
  kind: 'limit',
  sent: 103,
  accepted: 100,
  openMs: 9900,
  closedMs: 100,
  probes: 0,
  silentMs: 0,
  onlyRetriesFail: false,
  wasPaused: false,
  held: 8,
  passedBeside: 7,
  mostAccepted: 8,
  blur: 0.001,
};
const silence = {...wall, held: 0, passedBeside: 0, probes: 30, silentMs: 20_000, closedMs: 21_000};

test.each([
  ['a brief refusal', wall, false, false],
  ['a failure that is no pushback', {...wall, kind: 'down'}, true, true],
  ['nothing having got through', {...wall, accepted: 0}, false, true],
  ['retries that fail while an untried task passes', {...wall, onlyRetriesFail: true}, false, true],
  ['a first silence of 503s', {...silence, kind: 'busy'}, false, true],
  ['one that comes round again', {...silence, kind: 'busy'}, true, false],
  ['one that comes again much later', {...silence, kind: 'busy', openMs: 1e6}, true, true],
  ['429s after a burst', silence, false, false],
  ['429s after a long good run', {...silence, openMs: 1e6}, false, true],
  ['the same for a second time', {...silence, openMs: 1e6}, true, false],
])('whether a wall changes nothing: %s', (_, cycle, isAgain, expected) =>
  expect(rules.changesNothing(cycle, isAgain)).toBe(expected),
);

test.each([
  ['the most that ever ran were refused', {}, undefined, 1],
  ['the same number twice', {}, 8, 1],
  ['another number each time', {}, 12, -1],
  ['a probe passed beside as many', {passedBeside: 8}, undefined, -1],
  ['more have been accepted', {mostAccepted: 12}, undefined, -0.5],
  ['nothing was running', {held: 0}, undefined, -1],
  ['quick calls and a 429', {blur: 0.1}, undefined, 0],
  ['quick calls and a 503, one off', {kind: 'busy', blur: 0.1, mostAccepted: 9}, 8, 1],
  ['a 503 at far fewer than before', {kind: 'busy'}, 20, -1],
])('evidence for slots: %s', (_, change, heldBefore, expected) =>
  expect(rules.forSlots({...wall, ...change}, heldBefore)).toBe(expected),
);

test('the rate is what was accepted from one reopening to the next', () => {
  expect(rules.measuredRate(wall, Infinity, 0)).toBeCloseTo(0.01, 4);
});

test('a penalty after a burst is not taken for the window', () => {
  expect(rules.measuredRate({...silence, openMs: 100}, Infinity, 0)).toBeCloseTo(0.1, 2);
});

test('a tiny sample cuts less the more cuts there have been', () => {
  const tiny = {...wall, sent: 3, accepted: 1, openMs: 200, closedMs: 800};
  expect([0, 20].map(cuts => rules.measuredRate(tiny, 0.01, cuts).toFixed(3))).toEqual([
    '0.002',
    '0.009',
  ]);
});

test('a cut always bites, and goes less deep after a long approach', () => {
  const after = [
    rules.rateAfter(10, Infinity, 9),
    rules.rateAfter(20, 10, 9),
    rules.rateAfter(10, 20, 0),
    rules.rateAfter(10, 20, 9),
  ];
  expect(after.map(rate => rate.toFixed(1))).toEqual(['9.7', '9.2', '9.7', '12.8']);
});

test('probes start quickly and end up a few seconds apart', () => {
  expect([0, 1000, 1e6].map(ms => rules.probeGap('busy', ms, 1))).toEqual([25, 130, 3000]);
  expect([0, 100].map(ms => rules.probeGap('limit', ms, 500))).toEqual([500, 850]);
});

test.each([1, 3, 50])('%d spare retries last exactly as long as the hold', spare => {
  let ms = 1000;
  for (let left = spare; left > 0; left--) ms += rules.lastingGap(ms, 300_000, left);
  expect(ms).toBeCloseTo(300_000);
});

test('only a server that has become slow on the whole is taken to queue', () => {
  const call = {ms: 20_000, among: 40, timeout: 20_000};
  const slots = (mean, lowest) => rules.slotsForQueue(call, {mean, lowest});
  expect([slots(9000, 1000), slots(9000, 8000), slots(500, 100)]).toEqual([20, Infinity, Infinity]);
});

test.each([
  [0.01, 2, true],
  [0.01, 100, false],
  [0.3, 4, false],
  [0.3, 1, true],
])('with noise of %p, one failure in every %d is a limit: %p', (share, every, expected) => {
  const noise = new Noise(share, 100);
  expect(range(50, 1).some(i => noise.failed({nth: i * every, peers: 0, weight: 1}, 1))).toBe(
    expected,
  );
});
