import {range} from '../../helpers';
import {
  at,
  bucket,
  burst,
  ceiling,
  EPOCH,
  exchange,
  prime,
  send,
  useCeiling,
  wait,
  window,
} from './by-hand';

useCeiling();

const resource = name => ({'x-ratelimit-resource': name});

test.each([
  ['more left than the limit', window(3, 4), false],
  ['all of the limit', window(3, 3), true],
  ['a window that has ended', window(3, 0, `${EPOCH / 1000 - 5}`), false],
  ['one that ends now', window(3, 0, 0), true],
  ['a reset in 25 hours', window(3, 0, 90_000), true],
  ['a later one', window(3, 0, 90_001), false],
])('%s is heard: %#', (_, headers, isHeard) => {
  exchange(headers);
  expect(ceiling() !== undefined).toBe(isHeard);
});

test.each([
  [3605, 3_605_000],
  [3606, 0],
])('a wait of %d s holds requests back for %d ms', (reset, ms) => {
  at(1e7);
  exchange(window(3, 0, reset));
  expect(wait()).toBe(ms);
});

describe('numbers', () => {
  /** Whether it still stops at a reply that says none is left. */
  function isBelievedAfter(...remainders) {
    for (const remaining of [...remainders, 0]) exchange(window(1000, remaining));
    return wait() > 1000;
  }

  test('that are no longer believed let the waiting requests go ever faster', () => {
    isBelievedAfter(50, 60, 70);
    const gaps = [0, 200, 400, 2000].map(ms => (at(ms), send(), wait()));
    expect(gaps).toEqual([50, 25, 13, 0]);
  });

  test.each([
    ['that fall', [50, 49, 48], true],
    ['that rise once', [50, 49, 60], true],
    ['that rise twice', [50, 60, 70], false],
    ['that stand still twice', [50, 49, 49, 49], false],
    ['that rise twice, far apart', [50, 99, ...range(12).map(n => 98 - n), 99], true],
    [
      'that rose, and have been right for a while',
      [50, 60, 99, ...range(18).map(n => 98 - n)],
      false,
    ],
    ['that rose, and have been right for long', [50, 60, 99, ...range(21).map(n => 98 - n)], true],
  ])('%s', (_, remainders, expected) => expect(isBelievedAfter(...remainders)).toBe(expected));

  test.each([1, 28, 49])('of requests that overlap may rise by any amount: %d', rise => {
    prime();
    const requests = range(3).map(() => send());
    at(10);
    requests.forEach((each, i) => each.answer(window(100, 1 + i * rise)));
    exchange(window(100, 0));
    expect(wait()).toBeGreaterThan(0);
  });

  test('of refusals need not fall', () => {
    range(9).forEach(() => exchange(window(10, 0), {status: 429}));
    expect(wait()).toBe(10_000);
  });

  test('of tokens may rise, since servers give back what a call did not use', () => {
    const cost = {tokens: 1000};
    for (const left of [1000, 20_000, 40_000, 59_000, 0])
      exchange(bucket(60_000, left, 60_000 - left, 'tokens'), {cost});
    expect(wait(cost)).toBeGreaterThan(0);
  });

  test.each([
    [12, true],
    [13, false],
  ])('of a bucket may rise by what it refills: by %d in 11.5 s', (rise, expected) => {
    for (const [i, left] of [0, rise, 2 * rise].entries()) {
      at(11_500 * (i + 1));
      exchange(bucket(60, left, 60_000 - 1000 * left));
    }
    at(37_000);
    expect(burst() < 200).toBe(expected);
  });

  test.each([
    ['is soon not believed', 5, false],
    ['is believed if that is all but the request itself', 9, true],
    ['is not believed if that is all', 10, false],
  ])('a number that is the same in each new window %s', (_, remaining, expected) => {
    for (const n of range(4)) {
      at(20_000 * n);
      exchange(window(10, remaining));
    }
    expect(burst() < 200).toBe(expected);
  });

  test('a number that has changed once is believed however often it comes again', () => {
    for (const [n, remaining] of [5, 4, 5, 5, 5, 5, 5].entries()) {
      at(20_000 * n);
      exchange(window(10, remaining));
    }
    expect(burst()).toBeLessThan(200);
  });
});

test('a task that makes several requests is heard afresh each time', () => {
  const request = send();
  for (const remaining of [9, 5, 2]) request.hear(window(10, remaining));
  expect(burst()).toBe(2);
});

describe('the requests from before the first reply', () => {
  test('count if they may have been overtaken, or were sent later', () => {
    const [, second] = range(3).map(() => send());
    second.answer(window(10, 9));
    expect(burst()).toBe(7);
  });

  test('do not count once they have all ended', () => {
    send().end();
    const last = send();
    last.answer(window(10, 9));
    const next = send();
    next.answer(window(10, 8));
    expect(burst()).toBe(8);
  });

  test('are waited for after the reset while one of them runs, and no longer', () => {
    const requests = range(3).map(() => send());
    requests[0].answer(window(10, 0));
    at(10_000);
    send().end();
    requests[1].end();
    expect(wait()).toBe(Infinity);
    const later = send();
    requests[2].end();
    expect(wait()).toBe(Infinity);
    later.end();
    expect(wait()).toBe(0);
  });

  test('are not waited for if the reply was the failure of the last that ran', () => {
    const [first, second] = [send(), send()];
    second.end();
    first.end();
    first.hear(window(10, 0), 429);
    at(10_000);
    send().end();
    expect(wait()).toBe(0);
  });
});

describe('a limit', () => {
  test.each([
    ['a success after its reset that does not name it', 10_000, true, true],
    ['a failure then', 10_000, false, false],
    ['a success before its reset', 9999, true, false],
  ])('is forgotten, or not, by %s', (_, sentAt, succeeded, isForgotten) => {
    exchange(window(10, 1));
    at(sentAt);
    send().end(succeeded);
    expect(burst() === 200).toBe(isForgotten);
  });

  test('is forgotten a minute after its reset, and then learnt anew', () => {
    exchange(window(10, 0));
    at(10_000);
    exchange(window(10, 9));
    at(79_999);
    expect(burst()).toBe(10);
    at(80_000);
    expect(wait()).toBe(0);
    send();
    expect(ceiling().forgottenAt()).toBe(-Infinity);
  });

  test('is remembered while any other is', () => {
    for (const reset of [10, 30, 20]) exchange(window(10, 5, reset, resource(`${reset}`)));
    expect(ceiling().forgottenAt()).toBe(90_000);
  });

  test.each([
    [11, 0, 20_000],
    [12, 0, 10_000],
    [120, 99, 20_000],
  ])('that is used up, beside %d others with %d left, holds for %d ms', (count, left, ms) => {
    const request = send();
    request.hear(window(10, 0, 20));
    range(count).forEach(n => exchange(window(100, left, 10, {'x-ratelimit-bucket': `${n}`})));
    expect(wait()).toBe(ms);
  });

  test('is forgotten after 2,000 requests without a word of it', () => {
    exchange(window(10, 0));
    range(1999).forEach(() => send().end());
    expect(wait()).toBe(10_000);
    send().end();
    expect(wait()).toBe(0);
  });

  test('counts all the requests since its last reply, however old that is', () => {
    exchange(window(10, 9, 100, resource('old')));
    for (const ms of [1000, 2000, 3000]) {
      at(ms);
      send().end();
    }
    range(3).forEach(
      n => (at(4000 + 1000 * n), exchange(window(100, 99 - n, 96 - n, resource('new')))),
    );
    expect(burst()).toBe(6);
  });
});

describe('its log', () => {
  const ticks = (count, act) => range(count, 1).forEach(n => (at(100 * n), act(n)));
  const next = n => exchange(window(9000, 8000 - n, 1000 - n / 10));

  test('keeps only the last half second, when all is answered', () => {
    ticks(50, next);
    expect(ceiling().log).toHaveLength(7);
  });

  test('keeps 2,000 while a request hangs, whose late reply is then ignored', () => {
    next(0);
    const hanging = send();
    let most = 0;
    ticks(2100, n => (next(n + 1), (most = Math.max(most, ceiling().log.length))));
    expect(most).toBe(2000);
    hanging.setCost(5);
    hanging.answer(window(5, 0));
    expect(wait()).toBe(0);
  });
});

test.each([
  [0, 2000, true],
  [0, 3000, false],
  [1000, 3000, true],
])(
  'a reply that takes %d ms and is dated %d ms before the newest is fresh: %p',
  (ms, ageMs, isFresh) => {
    const dated = offset => ({date: new Date(EPOCH + offset).toUTCString()});
    exchange(window(10, 5, 10, dated(0)));
    at(5000);
    exchange(window(10, 4, 5, dated(-1000)));
    exchange(window(10, 0, 5, {...dated(-ageMs), age: 0}), {ms});
    expect(wait() > 0).toBe(isFresh);
  },
);
