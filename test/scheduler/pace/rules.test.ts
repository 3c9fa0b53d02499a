import * as rules from '../../../src/scheduler/pace/rules';
import {silence, wall} from './cycles';

test.each([
  ['a brief refusal', wall, false, false],
  ['a failure that is no pushback', {...wall, kind: 'down'}, true, true],
  ['nothing having got through', {...wall, accepted: 0}, false, true],
  ['retries that fail while an untried task passes', {...wall, onlyRetriesFail: true}, false, true],
  ['a first silence of 503s', {...silence, kind: 'busy'}, false, true],
  ['one that comes round again', {...silence, kind: 'busy'}, true, false],
  ['one that comes again much later', {...silence, kind: 'busy', openMs: 1e6}, true, true],
  ['one success', {...wall, accepted: 1}, false, false],
  ['nothing but timeouts', {...wall, kind: 'timeout', accepted: 0}, false, false],
  ['one after just too long', {...silence, kind: 'busy', closedMs: 1000, openMs: 3600}, true, true],
  [
    'one after a little less',
    {...silence, kind: 'busy', closedMs: 1000, openMs: 3599},
    true,
    false,
  ],
  ['429s for as long as the run before', {...silence, openMs: 21_000}, false, true],
  ['many probes in five seconds', {...silence, silentMs: 5000}, false, true],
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
  ['nothing was running, by a blurred count', {held: 0, passedBeside: -1, mostAccepted: 0}, 0, -1],
  ['a 429 one off, with few slots', {}, 9, -1],
  ['a 429 within the blur', {held: 100, blur: 0.08}, 102, 1],
  ['a 429 beyond the blur', {held: 100, blur: 0.08}, 103, -1],
  ['calls that are just slow enough', {blur: 0.023}, undefined, 1],
  ['a first 503, with quick calls', {kind: 'busy', blur: 0.1}, undefined, 1],
  ['a 503 within the blur', {kind: 'busy', held: 20, blur: 0, mostAccepted: 21}, 22, 1],
  ['a 503 beyond the blur', {kind: 'busy', held: 20, blur: 0, mostAccepted: 21}, 23, -1],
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
  expect([0, 100, 5000].map(ms => rules.probeGap('limit', ms, 500))).toEqual([500, 850, 1200]);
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
  [{}, true],
  [{probes: 21, silentMs: 5000}, false],
  [{probes: 22, silentMs: 5000}, true],
  [{probes: 1, silentMs: 5001}, true],
  [{held: 8, passedBeside: 7}, false],
])(
  'a silence is long or has many probes, and does not end as a slot comes free: %j',
  (change, expected) => expect(rules.isSilence({...silence, ...change})).toBe(expected),
);

test.each([
  [{}, true, false, false],
  [{closedMs: 9900}, false, true, false],
  [{sent: 100, accepted: 93}, false, true, true],
  [{sent: 100, accepted: 96}, true, false, false],
  [{sent: 100, accepted: 50}, false, true, false],
  [{sent: 100, accepted: 90, probes: 1, closedMs: 29_700}, false, true, false],
  [{sent: 100, accepted: 90, probes: 1, closedMs: 29_701}, false, false, false],
])('a cycle with %j is clean: %p, may be noise: %p, needs a trial: %p', (change, ...expected) =>
  expect(
    [rules.isClean, rules.mayBeNoise, rules.needsTrial].map(rule => rule({...wall, ...change})),
  ).toEqual(expected),
);

test('calls are hanging if far more are under way than their rate and latency explain', () => {
  const cycle = {...wall, sent: 100, openMs: 10_000, latencyMs: 300};
  expect([10, 11].map(held => rules.isClogged({...cycle, held}))).toEqual([false, true]);
});

test('an untried task is sent after every twelve failures in a row, or three that pause', () => {
  const when = pauses => [1, 2, 3, 6, 11, 12, 13, 24].filter(n => rules.needsCheck(n, pauses));
  expect([when(false), when(true)]).toEqual([
    [12, 24],
    [3, 6, 12, 24],
  ]);
});

test('a very low rate is padded with no more than ten seconds of attempts', () => {
  const cycle = {...wall, sent: 4, accepted: 2, openMs: 20_000, closedMs: 0};
  expect(rules.measuredRate(cycle, 0.0002, 20)).toBeCloseTo(5 / 35_000, 8);
});

test('a measurement is padded at the lower of the old rate and the rate that was sent', () => {
  const cycle = {...wall, sent: 20, accepted: 9, openMs: 1000, closedMs: 0};
  expect(rules.measuredRate(cycle, 0.01, 0)).toBeCloseTo(10 / 1100, 6);
  expect(rules.measuredRate(cycle, 0.1, 0)).toBeCloseTo(10 / 1050, 6);
  expect(rules.measuredRate(cycle, 0.1, 2)).toBeCloseTo(11.96 / 1148, 6);
});

test('a round of growth is shorter at a higher rate, and lasts at least as long as walls cost', () => {
  expect([rules.roundMs(1000, 0), rules.roundMs(62.5, 0), rules.roundMs(62.5, 7000)]).toEqual([
    10_000, 5000, 7000,
  ]);
});

test('growth speeds up with doubt and with the rounds, up to a most', () => {
  const logs = [
    [1, 0, 0],
    [0.5, 0, 0.2],
    [1, 10, 0.1],
    [2, 100, 0],
  ].map(each => Math.log(rules.growth(...each)));
  expect(logs.map(log => log.toFixed(2))).toEqual(['0.00', '0.10', '0.45', '1.10']);
});

test('doubling waits longer with many calls under way, and if calls used to be quick', () => {
  expect(
    [
      [200, 4],
      [200, 48],
      [200, 4, 400],
      [200, 4, 399],
    ].map(each => rules.quietMs(...each)),
  ).toEqual([200, 600, 200, 1200]);
});

test.each([
  [5000, 9000, 100, Infinity],
  [8000, 2500, 100, Infinity],
  [8000, 2501, 100, 50],
  [8000, 3000, 1000, Infinity],
  [1e6, 9000, 100, 1],
])('a call of %d ms, where the mean is %d and was %d, leaves %d slots', (ms, mean, lowest, slots) =>
  expect(rules.slotsForQueue({ms, among: 40, timeout: 20_000}, {mean, lowest})).toBe(slots),
);
