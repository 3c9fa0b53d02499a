import {range} from '../../helpers';
import {
  at,
  burst,
  ceiling,
  dropAll,
  EPOCH,
  exchange,
  prime,
  send,
  useCeiling,
  wait,
  window,
} from './by-hand';

useCeiling();

const second = ms => `${(EPOCH + ms) / 1000}`;

/** Shows it that a reset brings all ten. The window then ends at 20,000, and nine are left. */
function seeReset(reset = 10, more = {}) {
  exchange(window(10, 0, reset, more));
  at(10_000);
  exchange(window(10, 9, reset, more));
}

test('after its first reset one request goes to find out, and another if that brings no reply', () => {
  exchange(window(10, 3));
  expect([burst(), wait()]).toEqual([3, 10_000]);
  dropAll();
  at(10_000);
  expect([burst(), wait()]).toEqual([1, Infinity]);
  dropAll();
  expect([burst(), wait()]).toEqual([1, Infinity]);
});

test('once a reset has been seen, the next windows are used without waiting for a reply', () => {
  seeReset();
  expect([burst(), wait()]).toEqual([9, 10_000]);
  at(20_000);
  // It allows for the window having begun a little before the first request in it.
  expect([burst(), wait()]).toEqual([10, 10_150]);
  at(30_150 + 2 * 10_150 + 1000);
  expect([burst(), wait()]).toEqual([10, 9150]);
});

test.each([
  [{'ratelimit-policy': '10;w=60'}, 60_000],
  [{'ratelimit-policy': '99;w=5, 10;w=30'}, 30_000],
  [{'ratelimit-policy': '99;w=5'}, 10_150],
])('its length is that of %j if that is its policy', (policy, ms) => {
  seeReset(10, policy);
  at(20_000);
  expect([burst(), wait()]).toEqual([10, ms]);
});

test('the length of a ban is not taken for that of the window', () => {
  exchange(window(10, 0, 30), {status: 429});
  expect(ceiling().forgottenAt()).toBe(90_000);
  at(30_000);
  exchange(window(10, 9, 2));
  at(32_000);
  expect([burst(), wait()]).toEqual([10, 2150]);
});

test('a long window is remembered for one more of its lengths', () => {
  exchange(window(10, 0, 600), {status: 429});
  expect(ceiling().forgottenAt()).toBe(1_200_150);
});

test.each([
  [10, 19_750, 20_000, 10],
  [10, 19_850, 20_000, 8],
  [10, 19_850, 31_000, 10],
  ['10', 18_750, 20_000, 10],
  ['10', 18_850, 20_000, 8],
])(
  'with a reset of %j, two requests at %d ms may fall into the next window, which at %d has %d',
  (reset, sentAt, later, count) => {
    seeReset(reset);
    at(sentAt);
    range(2).forEach(() => send());
    at(later);
    expect(burst()).toBe(count);
  },
);

describe('a reset counts from about when the request arrived', () => {
  test('which at first may take a second', () => {
    exchange(window(10, 0), {ms: 3000});
    expect(wait()).toBe(8000);
  });

  test.each([
    [10, 7500],
    [1, 600],
  ])('and later a twentieth of a reset of %d s, or a tenth of a second', (reset, ms) => {
    seeReset();
    at(20_000);
    exchange(window(10, 0, reset), {ms: reset > 1 ? 3000 : 500});
    expect(wait()).toBe(ms);
  });

  test.each([
    [2, 429, 10_000],
    [2.09, 429, 10_000],
    [2.2, 429, 7500],
    [2, 200, 7500],
  ])(
    'unless a reply then names %d s with status %d, and so shows that it counts from the reply',
    (reset, status, ms) => {
      exchange(window(10, 0), {ms: 3000});
      at(11_000);
      exchange(window(10, 0, reset), {status});
      at(14_000);
      exchange(window(10, 0), {ms: 3000, status: 429});
      expect(wait()).toBe(ms);
    },
  );

  test('unless it names a moment, and then the time of the reply is part of the window', () => {
    exchange(window(10, 0, second(10_000)));
    at(12_000);
    exchange(window(10, 9, second(32_000)), {ms: 3000});
    burst();
    expect(wait()).toBe(17_000);
    at(32_000);
    expect([burst(), wait()]).toEqual([10, 20_050]);
  });
});

describe('of two replies in one window', () => {
  test.each([
    ['seconds are rounded up, so the sooner end holds', '10', 400, '10', 10_000],
    ['also if the later reply names it', '10', 600, '9', 9600],
    ['a reset that is always as far off does not move it', 60, 5000, 60, 60_000],
    ['a moment may wobble, so the later holds', second(11_000), 400, second(10_000), 11_000],
    ['one that was sent after the end and is still in it moves it on', 10, 10_000, 0.1, 10_100],
  ])('%s', (_, first, sentAt, reset, endsAt) => {
    exchange(window(10, 1, first));
    at(sentAt);
    exchange(window(10, 0, reset));
    expect(sentAt + wait()).toBe(endsAt);
  });

  test.each([
    ['10', 9500, '1', 10_000],
    ['10', 9100, '2', 10_000],
    ['10', 9300, '2', 11_300],
    ['10', 8700, '10', 10_000],
    ['10', 8900, '10', 18_900],
    [second(10_000), 9500, second(8000), 10_000],
    [0.2, 100, 0.29, 200],
    [0.05, 20, 0.22, 50],
  ])('with %j, and at %d ms %j, the window ends at %d', (first, sentAt, reset, endsAt) => {
    exchange(window(10, 1, first));
    at(sentAt);
    exchange(window(10, 0, reset));
    expect(sentAt + wait()).toBe(endsAt);
  });
});

test.each([
  [0, 1],
  [1, 2],
  [24, 25],
])(
  'a sliding window that has %d left after a reset gives back %d at the next',
  (remaining, count) => {
    exchange(window(100, 0));
    at(10_000);
    exchange(window(100, remaining));
    at(20_000);
    expect(burst()).toBe(count);
  },
);

test('a small window that our own requests have emptied again is taken to slide', () => {
  exchange(window(2, 0));
  at(10_000);
  send().end();
  exchange(window(2, 0));
  at(20_000);
  expect(burst()).toBe(1);
});

test('a new window that our own requests have drawn on is whole, and shows no other client', () => {
  exchange(window(100, 5));
  range(5).forEach(() => send().end());
  at(10_000);
  range(79).forEach(() => send().end());
  exchange(window(100, 20));
  expect(burst()).toBe(20);
  at(20_000);
  expect(burst()).toBe(100);
});

describe('with other clients', () => {
  test('which have drawn on a new window, each request counts for up to eight', () => {
    exchange(window(100, 0));
    at(10_000);
    exchange(window(100, 30));
    expect([burst(), wait()]).toEqual([1, 3000]);
  });

  test('a third of our part goes at once, and the rest is spread over the window', () => {
    exchange(window(100, 62));
    exchange(window(100, 60));
    expect([burst(), wait()]).toEqual([10, 500]);
    at(5000);
    expect([burst(), wait()]).toEqual([10, 500]);
  });

  test('what they took is forgotten as our own requests go on alone', () => {
    exchange(window(1000, 302));
    range(201).forEach(n => exchange(window(1000, 300 - n)));
    expect(burst()).toBe(33);
  });

  test('a request that may have been overtaken counts for as much as any', () => {
    exchange(window(100, 64));
    exchange(window(100, 62));
    send();
    exchange(window(100, 59));
    // Fifty-seven are left, and each counts for two.
    at(9999);
    expect(burst()).toBe(28);
  });
});

test.each([
  [10, 499, 4],
  [10, 500, 5],
  [1.85, 99, 4],
  [1.85, 100, 5],
])(
  'in a window of %d s, a reply may have overtaken a request from %d ms before it',
  (reset, ms, count) => {
    prime();
    send();
    at(ms);
    exchange(window(10, 5, reset));
    expect(burst()).toBe(count);
  },
);

test.each([
  ['was told less, so it arrived later', 0, 4, 20, 4],
  ['was told more', 0, 6, 20, 5],
  ['was heard before the later one was sent', 0, 4, 0, 5],
  ['was sent long before, and told less', 500, 4, 20, 4],
])('an earlier request that %s', (_, gapMs, remaining, replyMs, count) => {
  prime();
  const earlier = send();
  at(gapMs);
  const later = send();
  at(gapMs + replyMs);
  earlier.answer(window(10, remaining, 10 - replyMs / 1000));
  later.answer(window(10, 5));
  expect(burst()).toBe(count);
});

test('a request that has ended without a reply has not been overtaken', () => {
  prime();
  send().end();
  exchange(window(10, 5));
  expect(burst()).toBe(5);
});
