// Announced limits against small servers, with calls at once, slow replies and other clients.

import {seeded} from '../../../bench/jobs/virtual-time';
import {Scheduler} from '../../../src';
import {httpOptions, observeLimits} from '../../../src/http';
import {advance, range, sleep, track, useFakeTimers} from '../../helpers';

useFakeTimers();
const now = () => performance.now();

/** Each server takes an amount, and returns whether it fitted and the headers as a function of the time of writing. */
function fixedWindow(limit, windowMs, {step = 1, more = {}} = {}) {
  let [used, index] = [0, 0];
  return (amount = 1) => {
    if (index < (index = Math.floor(now() / windowMs))) used = 0;
    const [endsAt, remaining] = [(index + 1) * windowMs, limit - (used += amount)];
    const reset = () => Math.max(0, endsAt - now()) / 1000;
    const text = () => (step === 1 ? reset().toFixed(3) : Math.ceil(reset()));
    return [
      remaining >= 0,
      () => ({
        'x-ratelimit-limit': limit,
        'x-ratelimit-remaining': Math.max(0, remaining),
        'x-ratelimit-reset': text(),
        ...more,
      }),
    ];
  };
}

/** Its windows begin with the first request after the last has ended, as express-rate-limit's do. */
function firstHitWindow(limit, windowMs) {
  let [used, endsAt] = [0, 0];
  return () => {
    if (now() >= endsAt) [used, endsAt] = [0, now() + windowMs];
    const ratelimit = `limit=${limit}, remaining=${Math.max(0, limit - ++used)}, reset=${Math.ceil((endsAt - now()) / 1000)}`;
    return [used <= limit, () => ({ratelimit})];
  };
}

function bucket(limit, perSecond, {unit = 'requests', moments = false} = {}) {
  let [level, at] = [limit, 0];
  return (amount = 1) => {
    level = Math.min(limit, level + ((now() - at) * perSecond) / 1000);
    at = now();
    const fits = level >= amount;
    if (fits) level -= amount;
    const ms = Math.ceil(((limit - level) * 1000) / perSecond);
    const reset = moments
      ? new Date(1000 * Math.ceil((at + ms) / 1000)).toISOString().replace('.000', '')
      : `${ms}ms`;
    const values = Object.entries({limit, remaining: Math.floor(level), reset});
    return [
      fits,
      () =>
        Object.fromEntries(values.map(([word, value]) => [`x-ratelimit-${word}-${unit}`, value])),
    ];
  };
}

function slidingWindow(limit, windowMs) {
  let starts = [];
  return () => {
    starts = starts.filter(at => at > now() - windowMs);
    const fits = starts.length < limit && starts.push(now()) > 0;
    const ratelimit = `limit=${limit}, remaining=${limit - starts.length}, reset=${((starts[0] + windowMs - now()) / 1000).toFixed(3)}`;
    return [fits, () => ({ratelimit})];
  };
}

/** Runs `count` tasks for each client. Gives the seconds until the last had started, the refusals, and each client's last start. */
async function job(
  server,
  count,
  {
    clients = 1,
    concurrency = 100,
    callMs = 20,
    travelMs = _n => 0,
    connectMs = _n => 0,
    writesLate = false,
    amountOf = _n => 1,
    cost = undefined,
    correct = false,
  } = {},
) {
  const result = {seconds: 0, refused: 0, ends: []};
  const all = range(clients).flatMap(client => {
    const scheduler = new Scheduler({...httpOptions(), retryDelay: 0, retries: 50, concurrency});
    const connections = {made: 0, idle: 0};
    const call = async (n, context) => {
      const isNew = connections.idle === 0;
      if (!isNew) connections.idle--;
      await sleep(travelMs(n) + (isNew ? connectMs(connections.made++) : 0));
      const [fits, write] = server(amountOf(n));
      const early = write();
      if (!fits) throw (result.refused++, {status: 429, headers: early});
      result.seconds = result.ends[client] = now() / 1000;
      await sleep(typeof callMs === 'number' ? callMs : callMs());
      connections.idle++;
      if (correct) context.setCost({tokens: amountOf(n)});
      observeLimits({status: 200, headers: writesLate ? write() : early}, context);
    };
    return range(count).map(n => scheduler.add(context => call(n, context), {cost}));
  });
  const done = track(Promise.all(all));
  await advance(3e6);
  expect(done.state).toBe('resolved');
  return result;
}

const shuffled = n => (n * 37) % 41;
const tokens = {unit: 'tokens'};

// The best time is that of a client which knows the limit exactly.
test.each([
  ['a window', () => fixedWindow(20, 5000), 100, {}, 20, 0],
  [
    'a window whose requests overtake each other',
    () => fixedWindow(30, 5000),
    150,
    {travelMs: shuffled},
    20,
    0,
  ],
  [
    'a window whose first requests are slow to connect',
    () => firstHitWindow(4, 2000),
    20,
    {travelMs: n => (n < 4 ? 400 : 0), concurrency: 4},
    8.4,
    0,
  ],
  ['a window in whole seconds', () => fixedWindow(20, 2500, {step: 1000}), 200, {}, 22.5, 0],
  [
    'a window whose length is given',
    () => fixedWindow(4, 1000, {more: {'ratelimit-policy': '4;w=1'}}),
    200,
    {callMs: 2500},
    52,
    4,
  ],
  ['a sliding window', () => slidingWindow(20, 4000), 100, {concurrency: 1, callMs: 100}, 18, 8],
  ['a bucket by the day', () => bucket(20, 0.02), 30, {}, 500, 0],
  ['a small, quick bucket', () => bucket(5, 40), 400, {travelMs: n => n % 7}, 10, 0],
  [
    'a bucket whose requests overtake each other',
    () => bucket(50, 5),
    150,
    {travelMs: shuffled},
    20,
    0,
  ],
  ['a bucket with slow calls', () => bucket(100, 10), 400, {callMs: 3000}, 30, 0],
  [
    'a bucket that names the second when it is full',
    () => bucket(60, 3, {moments: true}),
    180,
    {},
    40,
    0,
  ],
  [
    'a bucket that is full again within that second',
    () => bucket(4, 40, {moments: true}),
    800,
    {concurrency: 1, callMs: 30},
    24,
    0,
  ],
  [
    'tokens that vary, without a cost',
    () => bucket(20_000, 1000, tokens),
    200,
    {amountOf: n => 100 + 10 * shuffled(n)},
    40,
    0,
  ],
  [
    'tokens whose cost is too low',
    () => bucket(20_000, 1000, tokens),
    200,
    {amountOf: () => 300, cost: {tokens: 100}},
    40,
    0,
  ],
  [
    'tokens whose cost is corrected',
    () => bucket(20_000, 1000, tokens),
    200,
    {amountOf: () => 300, cost: {tokens: 900}, correct: true},
    40,
    0,
  ],
  [
    'tokens as input and output',
    () => bucket(3000, 100, tokens),
    20,
    {amountOf: () => 700, cost: {input: 300, output: 400}},
    110,
    0,
  ],
  [
    'tokens of which a call needs all',
    () => bucket(1000, 100, tokens),
    5,
    {amountOf: () => 1000, cost: {tokens: 1000}, concurrency: 1},
    40,
    0,
  ],
])('%s is used to the full', async (_, makeServer, count, options, bestSeconds, mostRefused) => {
  const {seconds, refused} = await job(makeServer(), count, options);
  expect(refused).toBeLessThanOrEqual(mostRefused);
  expect(seconds).toBeLessThan(1.15 * bestSeconds + 1);
});

test.each([
  [6, 2000, 100],
  [12, 20_000, 10],
  [60, 2000, 100],
])(
  'a window of %d in %d ms stays believed, though each burst arrives in any order within %d ms',
  async (limit, windowMs, jitterMs) => {
    const random = seeded(limit);
    const travelMs = () => random() * jitterMs;
    const callMs = () => random() * 3 * jitterMs;
    const {refused} = await job(fixedWindow(limit, windowMs), 100 * limit, {travelMs, callMs});
    expect(refused).toBe(0);
  },
);

describe.each([
  ['a window', (limit, ms) => firstHitWindow(limit, ms), 0],
  // A full bucket does not refill while the first requests connect, which we cannot see.
  ['a bucket', (limit, ms) => bucket(limit, (1000 * limit) / ms), 3],
])('%s is kept to while open connections overtake new ones', (_, makeServer, mostRefused) => {
  test.each([
    [30, 2000, 300, 0],
    [30, 2000, 30, 30],
    [30, 20_000, 300, 0],
    [30, 20_000, 30, 300],
    [30, 200_000, 300, 3000],
    [300, 20_000, 300, 30],
  ])(
    '%d in %d ms; connecting takes %d ms, and %d more each time',
    async (limit, ms, first, more) => {
      const connectMs = n => first + n * more;
      const {seconds, refused} = await job(makeServer(limit, ms), 4 * limit, {connectMs});
      expect(refused).toBeLessThanOrEqual(mostRefused);
      expect(seconds).toBeLessThan((4 * ms) / 1000 + 1);
    },
  );
});

test.each([
  ['a window that is shorter than a call', () => fixedWindow(4, 1000), 200, {callMs: 2500}, 52, 6],
  [
    'a window whose reset counts from the reply',
    () => fixedWindow(4, 10_000),
    40,
    {callMs: 3000, writesLate: true},
    90,
    8,
  ],
])(
  '%s, whose ends are hard to tell, takes under half as long again',
  async (_, makeServer, count, options, bestSeconds, mostRefused) => {
    const {seconds, refused} = await job(makeServer(), count, options);
    expect(refused).toBeLessThanOrEqual(mostRefused);
    expect(seconds).toBeLessThan(1.5 * bestSeconds);
  },
);

test.each([
  ['a window', () => fixedWindow(90, 10_000), 300, 100],
  ['a window, with slow calls', () => fixedWindow(90, 10_000), 1500, 100],
  ['a bucket', () => bucket(60, 9), 300, 94],
  ['a bucket, with slow calls', () => bucket(90, 9), 1500, 90],
])('three clients share %s', async (_, makeServer, callMs, bestSeconds) => {
  const {seconds, refused, ends} = await job(makeServer(), 300, {
    clients: 3,
    callMs,
    travelMs: n => n % 7,
    concurrency: 10,
  });
  expect(refused).toBeLessThan(5);
  expect(seconds).toBeLessThan(1.15 * bestSeconds);
  expect(Math.min(...ends)).toBeGreaterThan(0.5 * seconds);
});

test('a client that keeps the bucket empty does not stop us', async () => {
  const server = bucket(100, 10);
  const greedy = setInterval(() => server(1), 110);
  setTimeout(() => clearInterval(greedy), 200_000);
  server(100);
  expect((await job(server, 30)).seconds).toBeLessThan(120);
});

test('numbers that rise within a window are not believed', async () => {
  let n = 0;
  const headers = () => ({
    'x-ratelimit-limit': 100,
    'x-ratelimit-remaining': [10, 50, 90, 0][n++ % 4],
    'x-ratelimit-reset': '60.0',
  });
  expect((await job(() => [true, headers], 100, {concurrency: 1})).seconds).toBeLessThan(200);
});

describe('one reply after another', () => {
  async function nextStartAfter(...replies) {
    const scheduler = new Scheduler({...httpOptions(), concurrency: 1});
    for (const reply of replies) void scheduler.add(context => observeLimits(reply, context));
    const next = track(scheduler.add(() => {}));
    await advance(1e5);
    return next.at;
  }
  const reply = (remaining, more = {}) => ({
    headers: {
      'x-ratelimit-limit': 9,
      'x-ratelimit-remaining': remaining,
      'x-ratelimit-reset': 10,
      ...more,
    },
  });
  const [core, search] = ['core', 'search'].map(name => ({'x-ratelimit-resource': name}));

  test.each([
    [
      'a reply from the browser’s cache',
      [
        reply(5, {date: 'Thu, 01 Jan 2026 00:10:00 GMT'}),
        reply(0, {date: 'Thu, 01 Jan 2026 00:00:00 GMT'}),
      ],
      0,
    ],
    [
      'a fresh reply with a date',
      [
        reply(1, {date: 'Thu, 01 Jan 2026 00:00:01 GMT'}),
        reply(0, {date: 'Thu, 01 Jan 2026 00:00:00 GMT', age: 0}),
      ],
      10_000,
    ],
    ['a reply from got’s cache', [{...reply(0), isFromCache: true}], 0],
    ['a miss of a CDN', [reply(0, {'x-cache': 'Miss, not a hit'})], 10_000],
    ['a request for another resource', [reply(1, core), reply(5, search)], 0],
    ['a request without headers', [reply(1, core), {}], 10_000],
    [
      'a policy on bytes',
      [{headers: {ratelimit: '"a";r=0;t=10', 'ratelimit-policy': '"a";q=9;qu="content-bytes"'}}],
      0,
    ],
    ['a limit of nothing', [reply(0, {'x-ratelimit-limit': 0})], 0],
    [
      'a bucket without its size',
      [{headers: {'x-ratelimit-remaining-requests': 0, 'x-ratelimit-reset-requests': '10'}}],
      10_000,
    ],
  ])('after %s', async (_, replies, at) => expect(await nextStartAfter(...replies)).toBe(at));
});
