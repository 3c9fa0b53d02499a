import {Opening, Wall} from '../../../src/scheduler/pace/wall';
import {range} from '../../helpers';

const [fresh, retry] = [{isFresh: true}, {isFresh: false}];

function openingWith(started, failed, kind = 'limit') {
  const opening = new Opening(11, 1000);
  started.forEach(start => opening.started(start));
  failed.forEach(start => opening.failed(start, kind));
  return opening;
}
const times = (count, start) => range(count).map(() => start);

describe('an opening', () => {
  test.each([
    ['all are first attempts', 96, 10, 0, 10],
    ['only retries fail', 46, 0, 50, 4],
    ['retries fail as often as first attempts', 46, 23, 27, 50],
    ['it has seen no failure', 96, 0, 0, 1],
  ])(
    'believes first attempts about how many of 100 were refused: %s',
    (_, untried, failed, retries, expected) => {
      const opening = openingWith(
        [...times(untried, fresh), ...times(100 - untried, retry)],
        [...times(failed, fresh), ...times(retries, retry)],
      );
      expect([
        opening.refused('limit', 100),
        opening.refused('busy', 100),
        opening.failures,
      ]).toEqual([expected, 1, failed]);
    },
  );

  test('fails untried tasks if half of them fail, and not just a few', () => {
    const fails = (started, failed) =>
      openingWith(times(started, fresh), times(failed, fresh)).failsUntried;
    expect([fails(3, 3), fails(4, 4), fails(20, 9), fails(20, 10)]).toEqual([
      false,
      true,
      false,
      true,
    ]);
  });
});

describe('a wall', () => {
  // Attempts 11 to 30 started in the two seconds from 1,000, and the last two have been refused within 40 ms.
  const meter = {
    starts: 30,
    running: 6,
    lastStartAt: 3000,
    acceptMs: 90,
    mostAccepted: 7,
    latency: {mean: 400},
  };
  const first = {index: 30, at: 3000, among: 9, failedAs: 0};
  const make = (
    kind = 'limit',
    {
      start = first,
      answerMs = 40,
      isCheck = false,
      opening = openingWith(times(20, fresh), times(2, fresh), kind),
    } = {},
  ) => new Wall(kind, start, answerMs, opening, meter, isCheck);
  const probe = (index, at, more = {}) => ({index, at, among: 7, failedAs: 0, ...more});

  test('sums up the cycle that it ends', () => {
    const wall = make();
    wall.stragglerFailed('limit');
    wall.stragglerFailed('down');
    expect(wall.probeFailed(probe(31, 3100), 'limit', 80, 0)).toBeCloseTo(3100 + (1.7 * 2000) / 18);
    wall.stragglerFailed('limit');
    expect(wall.cycle(probe(32, 3300, {among: 4}), meter)).toEqual({
      kind: 'limit',
      sent: 20,
      accepted: 16,
      onlyRetriesFail: false,
      openMs: 2000,
      closedMs: 300,
      probes: 1,
      silentMs: 100,
      wasPaused: false,
      held: 5,
      passedBeside: 3,
      mostAccepted: 7,
      latencyMs: 400,
      blur: 0.2,
    });
  });

  test('has no blur before the first success, and never more than a half', () => {
    const cycleWith = latency => make().cycle(probe(31, 3100), {...meter, latency});
    expect([cycleWith(undefined), cycleWith({mean: 50})]).toMatchObject([
      {blur: 0, latencyMs: Infinity},
      {blur: 0.5},
    ]);
  });

  test('does not count as closed while no task wanted to go', () => {
    expect(make().cycle(probe(31, 1e6), meter).closedMs).toBe(190);
  });

  test('lets the first probe go once the calls under way have been answered', () => {
    const opensAt = (kind, answerMs) => make(kind, {answerMs}).opensAt(meter);
    expect([opensAt('limit', 40), opensAt('limit', 500), opensAt('timeout', 500)]).toEqual([
      3100, 3500, 3100,
    ]);
  });

  test('spaces probes by how long it has stood, and waits for a pause', () => {
    const wall = make('busy');
    wall.probeFailed(probe(31, 13_000), 'busy', 40, 0);
    expect(wall.opensAt(meter)).toBe(14_300);
    wall.pauseUntil(20_000);
    wall.pauseUntil(15_000);
    expect([wall.opensAt(meter), wall.cycle(probe(32, 20_000), meter).wasPaused]).toEqual([
      20_000,
      true,
    ]);
  });

  test.each([
    ['limit', 40, {mean: 400}, 90],
    ['limit', 100, {mean: 400}, 200],
    ['down', 40, {mean: 1499}, 3000],
    ['down', 40, {mean: 1500}, 90],
    ['down', 40, undefined, 90],
  ])(
    'of kind %s, whose failures take %d ms and successes %j, gives a probe %d ms',
    (kind, answerMs, latency, ms) => {
      const wall = make(kind, {answerMs});
      wall.send(probe(31, 5000));
      expect(wall.opensAt({...meter, latency})).toBe(5000 + ms);
    },
  );

  test('becomes an outage when a probe finds the other side down', () => {
    const kindAfter = kind => {
      const wall = make();
      wall.probeFailed(probe(31, 3100), kind, 40, 0);
      return wall.kind;
    };
    expect(['down', 'busy'].map(kindAfter)).toEqual(['down', 'limit']);
  });

  test('counts the fewest calls beside a refusal, which a pause or a timeout does not lower', () => {
    const heldAfter = (kind, change) => {
      const wall = make(kind);
      change(wall);
      wall.probeFailed(probe(31, 3100, {among: 3}), kind, 40, 0);
      return wall.cycle(probe(32, 4000), meter).held;
    };
    expect([
      heldAfter('limit', () => {}),
      heldAfter('limit', wall => wall.pauseUntil(3100)),
      heldAfter('timeout', wall => wall.stragglerFailed('timeout')),
      heldAfter('limit', wall => range(9).forEach(() => wall.stragglerFailed('limit'))),
    ]).toEqual([2, 6, 8, 0]);
  });

  test('knows which attempts started after it was met', () => {
    expect([30, 31].map(index => make().isBehind({index}))).toEqual([false, true]);
  });

  test('has a retry stand back for a moment, for longer the more it has tried', () => {
    const wall = make();
    expect([wall.standBack(3, 5000), wall.standBack(1, 5002), wall.standBack(1, 5005)]).toEqual([
      5015,
      5005,
      undefined,
    ]);
    wall.send(probe(31, 5005));
    expect(wall.standBack(3, 5006)).toBe(undefined);
    wall.send(undefined);
    expect(wall.standBack(3, 6000)).toBe(6015);
  });

  test('spaces retries further than untried tasks, once one has been the probe', () => {
    const wall = make();
    expect(wall.probeFailed(probe(31, 3100), 'limit', 40, 9000)).toBeLessThan(3500);
    expect(wall.probeFailed(probe(32, 3500, {failedAs: 29}), 'limit', 40, 9000)).toBe(9000);
    expect([4000, 7000, 9000].map(time => wall.standBack(1, time))).toEqual([7000, 9000, 9005]);
  });

  test.each([
    ['none got through', {refused: 19}, true],
    ['two got through', {refused: 18}, false],
    ['it was a check', {isCheck: true}, true],
    ['it was a check, and untried tasks fail too', {isCheck: true, refused: 10}, false],
    ['an untried task met the wall', {refused: 19, failedAs: 0}, false],
    ['a retry passed', {refused: 19, passed: 5}, false],
    ['a probe failed', {refused: 19, probes: 1}, false],
  ])(
    'puts its failures down to retries alone, or not, if %s',
    (_, {refused = 2, isCheck = false, failedAs = 5, passed = 0, probes = 0}, expected) => {
      const opening = openingWith(times(20, fresh), times(refused, fresh));
      const wall = make('limit', {start: {...first, failedAs}, isCheck, opening});
      if (probes) wall.probeFailed(probe(31, 3100), 'limit', 40, 0);
      expect(wall.cycle(probe(31 + probes, 3500, {failedAs: passed}), meter).onlyRetriesFail).toBe(
        expected,
      );
    },
  );
});
