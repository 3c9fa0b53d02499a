import {announcementsOf} from '../../src/http/announcements';
import {replyOf} from '../../src/http/reply';
import {date, resetOf, wait} from '../../src/http/times';
import {useFakeTimers} from '../helpers';

useFakeTimers();
const NOW = Date.UTC(2030, 0, 1);
beforeEach(() => jest.setSystemTime(NOW));

const reply = (headers = {}) => replyOf({status: 200, headers});
const read = headers =>
  announcementsOf(reply(headers)).map(({limit, remaining, reset, windowMs}) => [
    limit,
    remaining,
    reset.ms,
    windowMs,
  ]);

test.each([
  [{}, []],
  [{'x-ratelimit-limit': 5, 'x-ratelimit-reset': 1}, []],
  [
    {'ratelimit-limit': '10, 10;w=1, 50;w=60', 'ratelimit-remaining': ' 4 ', 'ratelimit-reset': 1},
    [[10, 4, 1000, NaN]],
  ],
  [
    {'ratelimit-limit': 50, 'ratelimit-remaining': 4, 'ratelimit-policy': '10;w=1, 50;w=60'},
    [[50, 4, NaN, 60_000]],
  ],
  [
    {ratelimit: 'limit=50,remaining=4,  reset=7', 'ratelimit-policy': '10;w=1,50;w=60'},
    [[50, 4, 7000, 60_000]],
  ],
  [
    {
      ratelimit: '"a";r=1;t=2, "b c"; r=3; t=4',
      'ratelimit-policy': '"b c"; q=30; w=40, "a";q=10;w=20',
    },
    [
      [10, 1, 2000, 20_000],
      [30, 3, 4000, 40_000],
    ],
  ],
  [
    {ratelimit: 'per-day;r=1;t=2', 'ratelimit-policy': 'per-hour;q=5;w=6, per-day;q=10;w=20'},
    [[10, 1, 2000, 20_000]],
  ],
  [
    {ratelimit: 'a;r=1;t=2;pk="b"', 'ratelimit-policy': '"b";q=5, a;q=10;qu="requests"'},
    [[10, 1, 2000, NaN]],
  ],
  [{ratelimit: '"a";r=1;t=2', 'ratelimit-policy': '"a";q=10;qu="concurrent-requests"'}, []],
  [{ratelimit: '"a";r=many;t=2, "b";t=2'}, []],
])('%j announces %j', (headers, expected) => expect(read(headers)).toEqual(expected));

test('limits are told apart by their header, their size, and their resource or bucket', () => {
  const base = {'x-ratelimit-limit': 5, 'x-ratelimit-remaining': 1};
  const names = [
    base,
    {...base, 'x-ratelimit-remaining': 0},
    {...base, 'x-ratelimit-limit': 6},
    {...base, 'x-ratelimit-resource': 'core'},
    {...base, 'x-ratelimit-bucket': 'abc'},
    {'x-rate-limit-limit': 5, 'x-rate-limit-remaining': 1},
  ].map(headers => announcementsOf(reply(headers))[0].name);
  expect(names.map(name => names.indexOf(name))).toEqual([0, 0, 2, 3, 4, 5]);
});

test.each([
  ['30', 30_000, false, 1000],
  ['0.25', 250, false, 1],
  ['1m2s', 62_000, false, 1000],
  ['1.25s', 1250, false, 1],
  ['20ms', 20, false, 1],
  [`${NOW / 1000 + 5}`, 5000, true, 1000],
  [`${NOW + 5}`, 5, true, 1],
  ['2030-01-01T00:00:05Z', 5000, true, 1000],
  ['2030-01-01T01:30:05+01:30', 5000, true, 1000],
  ['2029-12-31T23:00:05.5-01:00', 5500, true, 1],
])(
  'the reset %s is in %d ms, names a moment: %p, and is rounded to %d ms',
  (text, ms, isMoment, stepMs) => expect(resetOf(reply(), text)).toEqual({ms, isMoment, stepMs}),
);

test.each([
  'in 5s',
  '5s or so',
  'on 2030-01-01T00:00:05Z',
  'Tue, 01 Jan 2030 00:00:05 GMT (or so)',
  'by Tue, 01 Jan 2030 00:00:05 GMT',
])('%j is no wait', text => expect(wait(reply(), text)).toBe(NaN));

test('a date without a zone is in GMT, wherever the program runs', () => {
  const parse = jest.spyOn(Date, 'parse');
  const texts = ['Tue Jan  1 00:00:05 2030', 'Tue, 01 Jan 2030 00:00:05 GMT'];
  expect(texts.map(text => date(text))).toEqual([NOW + 5000, NOW + 5000]);
  expect(parse.mock.calls.flat()).toEqual([`${texts[0]} GMT`, texts[1]]);
  parse.mockRestore();
});

test.each([
  [-1, 5000],
  [400, 4600],
  [999, 4001],
  [1000, 5000],
  [90_000, 5000],
])(
  'with our clock %d ms past the server’s `Date`, five seconds after that is in %d ms',
  (skew, ms) => {
    jest.setSystemTime(NOW + skew);
    expect(wait(reply({date: 'Tue, 01 Jan 2030 00:00:00 GMT'}), '2030-01-01T00:00:05Z')).toBe(ms);
  },
);
