import {range} from '../../helpers';
import {
  at,
  bucket,
  burst,
  ceiling,
  exchange,
  moment,
  prime,
  send,
  useCeiling,
  wait,
} from './by-hand';

useCeiling();

// A request waits for one token, and for a tenth of a second's refill on top.
test.each([
  ['by the minute', bucket(60, 0, 60_000), 1100],
  ['of any rate', bucket(100, 0, 10_000), 200],
  ['so small that the cushion is half of the rest', bucket(2, 0, 20), 15],
  ['whose reset shows half a token', bucket(60, 0, 59_500), 601],
  ['that is full in ten whole seconds', bucket(10, 0, '10'), 1100],
  ['that is full in about three, at the most that this allows', bucket(10, 0, '3'), 300],
  ['that is full within a second or two, whose rate is left to the pace', bucket(1000, 0, '1'), 1],
  ['whose reset has passed, by the minute', bucket(60, 0, moment(-5000)), 100],
])('an empty bucket %s', (_, headers, ms) => {
  exchange(headers);
  expect(wait()).toBe(ms);
});

test.each([
  ['nearly full', bucket(60, 59, 400), 59, 501],
  ['full', bucket(60, 60, 0), 59, 100],
  ['full, with a reset all the same', bucket(60, 60, 5000), 59, 100],
])('a bucket that is %s is taken to be by the minute', (_, headers, count, ms) => {
  exchange(headers);
  expect([burst(), wait()]).toEqual([count, ms]);
});

test('it refills as time passes, up to its size', () => {
  exchange(bucket(100, 0, 10_000));
  at(550);
  expect(burst()).toBe(4);
  at(50_000);
  expect(burst()).toBe(99);
});

test('a reset that names a moment counts from the request, however slow the reply', () => {
  at(5000);
  exchange(bucket(100, 0, moment(15_000)), {ms: 2000});
  expect([burst(), wait()]).toEqual([19, 100]);
});

test('a vague reply leaves the rate that a precise one has shown', () => {
  exchange(bucket(100, 0, 10_000));
  at(20_000);
  exchange(bucket(100, 99, '1'));
  burst();
  expect(wait(1)).toBe(100);
  at(21_100);
  expect(burst()).toBe(10);
});

test.each([
  [100_000, 1100],
  [1000, 110],
])('a reset of %d ms that contradicts the earlier ones is a new rate', (reset, ms) => {
  exchange(bucket(100, 0, 10_000));
  at(10);
  exchange(bucket(100, 0, reset));
  expect(wait()).toBe(ms);
});

describe('tokens', () => {
  const cost = {tokens: 40_000};

  test.each([29_500, 30_500])(
    'may be rounded by a thousand, so a reset of %d ms is by the minute',
    reset => {
      exchange(bucket(60_000, 30_000, reset, 'tokens'), {cost});
      expect(Math.abs(wait(cost) - 10_100)).toBeLessThanOrEqual(1);
    },
  );

  test('of which a call needs more than there can be are waited for until the bucket is full', () => {
    exchange(bucket(60_000, 30_000, 30_000, 'tokens'), {cost});
    expect([60_000, 90_000].map(tokens => wait({tokens}))).toEqual([30_000, 30_000]);
  });

  test.each([
    [{input: 1000, output: 2000}, 3100],
    [{input: 1000}, 1100],
    [{output: 2000}, 2100],
    [{tokens: 500, input: 1000}, 600],
    [{images: 7}, 101],
    [7, 101],
  ])('are counted from the cost %j', (cost, ms) => {
    exchange(bucket(60_000, 0, 60_000, 'tokens'), {cost: {tokens: 1}});
    expect(wait(cost)).toBe(ms);
  });

  test('of output are not counted from the input', () => {
    const headers = {limit: 60_000, remaining: 0, reset: '60000ms'};
    exchange(
      Object.fromEntries(
        Object.entries(headers).map(([word, value]) => [
          `anthropic-ratelimit-output-tokens-${word}`,
          value,
        ]),
      ),
      {cost: {output: 1}},
    );
    expect([wait({input: 5000}), wait({input: 5000, output: 700})]).toEqual([101, 800]);
  });

  test('of a task without a cost are the usual ones of the others', () => {
    exchange(bucket(60_000, 2800, 57_200, 'tokens'), {cost: {tokens: 1}});
    for (const tokens of [1000, 1800]) send({tokens});
    expect(wait()).toBe(1200);
  });

  test.each([
    [1, 59_500, 118],
    [2, 59_000, 116],
    [1, 30_000, 24],
    [1, 60_000, 200],
  ])(
    'without any cost, after %d calls that left %d, are guessed to last for %d',
    (calls, remaining, count) => {
      range(calls - 1).forEach(() => send().end());
      exchange(bucket(60_000, remaining, 60_000 - remaining, 'tokens'));
      expect(burst()).toBe(count);
    },
  );

  test('that a running call turns out not to need are free at once', () => {
    exchange(bucket(60_000, 40_000, 20_000, 'tokens'), {cost});
    const request = send(cost);
    expect(wait({tokens: 10_000})).toBe(10_100);
    request.setCost({tokens: 35_000});
    expect(wait({tokens: 10_000})).toBe(5100);
  });

  test('count for as much more as calls have turned out to use', () => {
    const cost = {tokens: 1000};
    exchange(bucket(60_000, 3000, 57_000, 'tokens'), {cost});
    exchange(bucket(60_000, 0, 60_000, 'tokens'), {cost});
    // Three thousand, and a cushion of two seconds in case it was another client.
    expect(wait(cost)).toBe(5000);
  });
});

test.each([
  [bucket(60, 10, 50_000), 99, 8],
  [bucket(60, 10, 50_000), 100, 9],
  [bucket(8, 4, 200), 49, 1],
  [bucket(8, 4, 200), 50, 2],
])('a reply with %j may have overtaken a request from %d ms before it', (headers, ms, count) => {
  prime();
  send();
  at(ms);
  exchange(headers);
  expect(burst()).toBe(count);
});

test.each([
  [9, 8],
  [10, 9],
])(
  'an earlier request that was told %d, where a later one was told 10, leaves room for %d',
  (remaining, count) => {
    prime();
    at(5000);
    const [earlier, later] = [send(), send()];
    at(5020);
    earlier.answer(bucket(60, remaining, 1000 * (60 - remaining)));
    later.answer(bucket(60, 10, 50_000));
    expect(burst()).toBe(count);
  },
);

describe('a refusal that its own count did not foresee shows other clients', () => {
  test.each([
    [250, 3250],
    [1000, 3000],
  ])(
    'so with replies of %d ms a cushion stays, though a request goes every four tokens',
    (ms, expected) => {
      exchange(bucket(60, 1, 59_000));
      exchange(bucket(60, 0, 60_000), {status: 429, ms});
      expect(wait()).toBe(expected);
    },
  );

  test('unless it was sent before the last reply was heard', () => {
    const [first, second] = [send(), send()];
    at(10);
    first.answer(bucket(60, 0, 60_000));
    second.answer(bucket(60, 0, 60_000), 429);
    expect(wait()).toBe(1090);
  });

  test('unless something is left, so that it is about another limit', () => {
    exchange(bucket(60, 2, 58_000));
    exchange(bucket(60, 1, 59_000), {status: 429});
    expect(wait()).toBe(100);
  });

  test.each([
    [150_000, 57],
    [200_000, 58],
  ])('which are forgotten two minutes after the reset: at %d ms', (until, count) => {
    exchange(bucket(60, 1, 59_000));
    exchange(bucket(60, 0, 60_000), {status: 403});
    at(50_000);
    exchange(bucket(60, 49, 11_000));
    for (let ms = 100_000; ms <= until; ms += 50_000) {
      at(ms);
      exchange(bucket(60, 59, 1000));
    }
    expect(burst()).toBe(count);
  });
});

test.each([
  [bucket(100, 0, 10_000), 61_000],
  [bucket(100, 0, 600_000), 601_000],
])('%j is remembered until it is full, and at least for a minute', (headers, until) => {
  exchange(headers, {ms: 1000});
  expect(ceiling().forgottenAt()).toBeCloseTo(until);
});
