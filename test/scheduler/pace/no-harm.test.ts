// Servers on which a pace could easily be worse than none. The first case of each is the one that the
// bound was set for, and the others make one of its numbers ten times larger or smaller.

import {inVirtualTime} from '../../../bench/jobs/virtual-time';
import {flapping, runAwkward} from '../../../bench/mixed/awkward';
import {bucket, queue, window} from '../../../bench/mixed/limiters';
import {pool} from '../../../bench/mixed/programs';
import {over, scheduled} from '../../../bench/mixed/run';
import {Scheduler} from '../../../src';
import {httpOptions} from '../../../src/http';
import {never, range, sleep} from '../../helpers';
import {behind, down, fail, job, refuse, size} from './job';

test.each([
  [1000, 1],
  [1000, 0.1],
  [1000, 10],
  [100, 1],
  [10_000, 1],
])('a timeout that never fires changes nothing (%d calls, times ×%d)', async (count, scale) => {
  const call = () => sleep(scale * (2000 + 18_000 * Math.random()));
  const [plain, timed] = [
    await job(count, call),
    await job(count, call, {timeout: scale * 30_000}),
  ];
  expect(timed.ends).toEqual(plain.ends);
  expect(timed.seconds).toBeLessThan(scale * (count * 0.11 + 20) + 1);
});

test.each([
  [3000, 2000, 0.05, 1, 130],
  [300, 2000, 0.05, 1, 20],
  [30_000, 2000, 0.05, 1, 1300],
  [3000, 200, 0.05, 1, 25],
  [3000, 20_000, 0.05, 1, 1300],
  [3000, 2000, 0.005, 1, 130],
  [3000, 2000, 0.05, 10, 200],
  [3000, 2000, 0.05, 0.1, 130],
])(
  'stray refusals cost little (%d calls of %d ms, %d of them told to wait %d s)',
  async (count, ms, share, hint, most) => {
    const {seconds, lost} = await job(count, () =>
      Math.random() < share ? refuse(429, hint) : sleep(ms),
    );
    expect(lost).toEqual([]);
    expect(seconds).toBeLessThan(most);
  },
);

test.each([
  [10, 100, 10],
  [1, 100, 10],
  [100, 100, 10],
  [10, 1000, 10],
  [10, 10, 10],
  [10, 100, 1],
  [10, 100, 100],
])(
  'one witness does not stop everyone (%d calls a second, one in %d always told to wait %d s)',
  async (perSecond, every, hint) => {
    const at = n => (n * 1000) / perSecond;
    const isBad = n => n % every === 7;
    const {ends} = await job(3000, n => (isBad(n) ? refuse(429, hint) : sleep(100)), {at});
    expect(range(3000).filter(n => !isBad(n) && ends[n] - at(n) > 1100).length).toBeLessThan(270);
  },
);

test.each([
  [3, 5],
  [1, 5],
  [30, 5],
  [3, 50],
])('calls that stay open do not stop it (%d open, %d refused once)', async (open, refusals) => {
  const call = n => (n < open ? never() : refusals-- > 0 ? refuse(429) : sleep(100));
  const {ends, lost} = await job(open + 100, call, {at: n => (n < open ? 0 : 2000)});
  expect([ends.filter(Boolean).length, lost]).toEqual([100, []]);
  expect(Math.max(...ends.filter(Boolean))).toBeLessThan(60_000);
});

test.each([
  [15, 60_000, 40, 900],
  [150, 60_000, 400, 900],
  [15, 6000, 40, 90],
  [2, 60_000, 10, 3600, {giveUpMs: 3_600_000}],
])(
  'a limit that counts refusals and gives no hint loses nothing (%d in %d ms, %d tasks)',
  async (limit, spanMs, count, most, options = undefined) => {
    const serve = behind(window(size((limit * 1000) / spanMs, spanMs), true));
    const {seconds, lost} = await job(count, () => serve(), httpOptions(options));
    expect(lost).toEqual([]);
    expect(seconds).toBeLessThan(most);
  },
);

test.each([
  [5000, 3_600_000, 7000, {giveUpMs: 4_000_000}],
  [500, 3_600_000, 700, {giveUpMs: 4_000_000}],
  [5000, 3_600_000, 7000, {}, Math.ceil],
  [5000, 360_000, 7000, {}],
])(
  'a quota is sat out if it says when or `giveUpMs` allows (%d in %d ms, %d tasks, %j)',
  async (limit, spanMs, count, options, hint = undefined) => {
    const serve = behind(window(size((limit * 1000) / spanMs, spanMs)), {hint});
    const {seconds, lost} = await job(count, () => serve(), httpOptions(options));
    expect(lost).toEqual([]);
    expect(seconds).toBeLessThan(spanMs / 500);
  },
);

test.each([
  [500, 200, 1],
  [50, 200, 1],
  [5000, 200, 1],
  [500, 20, 1],
  [500, 2000, 1],
  [500, 200, 10],
])(
  'a limit on tokens that is not announced loses nothing (%d tasks, costs vary %d-fold, rate ×%d)',
  async (count, spread, scale) => {
    const costs = range(count).map(n => spread ** ((n * 0.618) % 1));
    const total = costs.reduce((a, b) => a + b);
    const perSecond = (scale * 2 * total) / count;
    const serve = behind(bucket(size(perSecond, 0, {mostCost: 2 * spread})), {ms: 1000});
    const {seconds, lost} = await job(count, n => serve(costs[n]));
    expect(lost).toEqual([]);
    expect(seconds).toBeLessThan((1.6 * total) / perSecond + 10);
  },
);

test.each([
  [1500, 5, 1, 700],
  [150, 5, 1, 90],
  [15_000, 5, 1, 7000],
  [1500, 50, 1, 90],
  [1500, 5, 10, 90],
  [1500, 5, 0.1, 7000, {retries: 20}],
])(
  'the tasks of one limited route are not lost (of %d, one in %d, at %d a second)',
  async (count, every, perSecond, most, options = undefined) => {
    const serve = behind(bucket(size(perSecond, 0)));
    const {seconds, lost} = await job(
      count,
      n => (n % every === 0 ? serve() : sleep(100)),
      options,
    );
    expect(lost).toEqual([]);
    expect(seconds).toBeLessThan(most);
  },
);

test.each([
  [20, 2, 600, 600],
  [2, 2, 600, 600],
  [20, 20, 600, 90],
  [20, 2, 60, 180],
])(
  'processes that share a bucket lose under one task in a thousand (%d on %d a second, %d tasks)',
  async (processes, perSecond, count, most) => {
    const runs = [];
    for (const seed of range(5, 1)) {
      const serve = behind(bucket(size(perSecond, 1000)));
      runs.push(await job(count, () => serve(), {processes, seed}));
    }
    expect(runs.flatMap(({lost}) => lost).length / (5 * count)).toBeLessThan(0.001);
    expect(runs.reduce((sum, {seconds}) => sum + seconds, 0) / 5).toBeLessThan(most);
  },
);

// The last retries of a few tasks meet such limits at bad moments.
test.each([
  ['15 a minute that counts refusals', 400, () => window(size(0.25, 60_000), true), 1],
  [
    'tokens that come slowly',
    500,
    () => bucket(size(7.5, 0, {mostCost: 400})),
    1,
    n => 200 ** ((n * 0.618) % 1),
  ],
  ['2 a second for 20 processes', 6000, () => bucket(size(2, 1000)), 20],
  ['one in 5 s for 20 processes', 600, () => bucket(size(0.2, 1000)), 20],
])(
  'a job of half an hour or more on %s loses few tasks, and one at most with more retries',
  async (...row) => {
    const [, count, limiter, processes, costOf = () => 1] = row;
    async function lostWith(options) {
      const serve = behind(limiter());
      return (await job(count, n => serve(costOf(n)), {processes, ...options})).lost.length;
    }
    expect(await lostWith(httpOptions({giveUpMs: 3_600_000}))).toBeLessThan(count / 10);
    expect(await lostWith({...httpOptions({giveUpMs: 3_600_000}), retries: 20})).toBeLessThan(2);
  },
);

test.each([
  [1, 3000],
  [1, 300],
  [1, 30_000],
  [10, 3000],
  [1000, 3000],
])('`Retry-After: 0` backs off as if there were no hint (%d tasks, %d ms)', async (count, ms) => {
  const run = hint => job(count, () => (Date.now() < ms ? refuse(429, hint) : sleep(10)));
  const told = await run(0);
  expect([told.lost, told.starts]).toEqual([[], (await run(undefined)).starts]);
});

describe('a name that does not resolve', () => {
  const notFound = () => fail('ENOTFOUND', {hostname: 'unseen.test'});

  test.each([
    [5000, 5000],
    [5000, 500],
    [5000, 50_000],
    [500, 5000],
    [50_000, 5000],
  ])('is an outage if it has before (%d tasks, %d ms)', async (count, ms) => {
    const from = 300 + count;
    const call = () => (Date.now() > from && Date.now() < from + ms ? notFound() : sleep(200));
    const {lost, seconds} = await job(count, call);
    expect(lost).toEqual([]);
    expect(seconds).toBeLessThan(count / 500 + ms / 800 + 5);
  });

  test('fails at once if it never has', async () => {
    const {attempts, seconds} = await job(50, notFound);
    expect([new Set(attempts), seconds < 1]).toEqual([new Set([1]), true]);
  });

  test('soon fails while other tasks get through', async () => {
    const {attempts, lost} = await job(2000, n => (n % 100 === 50 ? notFound() : sleep(20)));
    expect([lost.length, Math.max(...attempts)]).toEqual([20, 2]);
  });
});

test.each([
  [100, 1000, 120_000],
  [10, 1000, 120_000],
  [1000, 1000, 120_000],
  [100, 100, 120_000],
  [100, 10_000, 120_000],
  [100, 1000, 12_000],
  [100, 1000, 1_200_000],
])('bursts are not held for long (%d calls of %d ms, %d ms apart)', async (count, ms, apart) => {
  const at = n => Math.floor(n / count) * apart;
  for (const perKey of [false, true]) {
    const {ends} = await job(5 * count, () => sleep(ms), {at, ...httpOptions({perKey})});
    const longest = Math.max(...ends.map((end, n) => end - at(n)));
    expect(longest).toBeLessThanOrEqual(Math.ceil(count / 100) * ms + 1000);
  }
});

test.each([3601, 36_000])('a hint of %d s fails its task, and holds no other', async hint => {
  const outages = [];
  const call = (n, scheduler) => {
    outages.push(scheduler.snapshot().pace.outageMs);
    return n < 50 ? refuse(429, hint) : sleep(10);
  };
  const {seconds, lost, attempts} = await job(100, call);
  expect([lost.length, new Set(attempts), new Set(outages)]).toEqual([
    50,
    new Set([1]),
    new Set([undefined]),
  ]);
  expect(seconds).toBeLessThan(1);
});

test.each([
  [40, 20, 2400],
  [4, 20, 240],
  [400, 20, 24_000],
  [40, 2, 2400],
  [40, 200, 2400],
])(
  'a limit that refuses with 503 is found as one with 429 is (%d a second, burst %d)',
  async (perSecond, burst, count) => {
    for (const status of [429, 503]) {
      const serve = behind(bucket(size(perSecond, (1000 * burst) / perSecond)), {status, ms: 200});
      const {seconds, lost} = await job(count, () => serve());
      expect(lost).toEqual([]);
      expect(seconds).toBeLessThan(80);
      expect(serve.refused / count).toBeLessThan(0.2);
    }
  },
);

describe('until all have settled', () => {
  test.each([
    [1000, 200, 50, 60],
    [100, 200, 50, 60],
    [10_000, 200, 50, 80],
    [1000, 20, 50, 60],
    [1000, 2000, 50, 80],
    [1000, 200, 5, 60],
    [1000, 200, 500, 60],
  ])('%d calls of %d ms, of which one in %d always gets 503', async (count, ms, every, most) => {
    const {seconds, lost} = await job(count, n => (n % every === 4 ? refuse(503) : sleep(ms)));
    expect(lost.map(({n}) => n % every)).toEqual(range(count / every).fill(4));
    expect(seconds).toBeLessThan(most);
  });

  test.each([
    [2000, 200, 300, 650],
    [20_000, 200, 300, 700],
    [2000, 20, 300, 650],
    [2000, 2000, 300, 700],
    [2000, 200, 30, 650],
    [20_000, 200, 3000, 700],
  ])('%d calls of %d ms, of which %d in a row always get 429', async (count, ms, bad, most) => {
    const isBad = n => n >= 500 && n < 500 + bad;
    const {seconds, lost} = await job(count, n => (isBad(n) ? refuse(429) : sleep(ms)));
    expect([lost.length, lost.every(({n}) => isBad(n))]).toEqual([bad, true]);
    expect(seconds).toBeLessThan(most);
  });

  test.each([
    [1000, 500, 4, 5000, 190],
    [100, 500, 4, 5000, 40],
    [10_000, 500, 4, 5000, 1900],
    [1000, 50, 4, 500, 19],
    [1000, 5000, 4, 50_000, 2000],
    [1000, 500, 40, 5000, 19],
    [1000, 500, 4, 50_000, 190],
  ])(
    '%d calls of %d ms queue for %d workers, who serve callers that have gone after %d ms',
    async (count, callMs, workers, timeout, most) => {
      const serve = behind(queue(size((workers * 1000) / callMs, 0, {callMs})), {ms: callMs});
      const {seconds, lost} = await job(count, () => serve(), {timeout});
      expect(lost).toEqual([]);
      expect(seconds).toBeLessThan(most);
    },
  );
});

test.each([1, 2, 5, 20])('the retries of only %d tasks outlast an outage', async count => {
  const call = n => (n === 0 || Date.now() > (count > 1 ? 240_000 : 25_000) ? sleep(1) : down());
  expect((await job(count + 1, call, {at: n => n && 100})).lost).toEqual([]);
});

test.each([500, 5000, 50_000].flatMap(ms => [429, 503].map(status => [ms, status])))(
  'a server that is away every other %d ms, with %d, does not slow it down for good',
  async (ms, status) => {
    const run = program => runAwkward(flapping(ms, status), program, 1);
    const [ours, plain] = [await run(scheduled({Scheduler, httpOptions})), await run(pool(100))];
    expect(ours.lost).toBe(0);
    expect(over(ours.ms, plain.ms)).toBeLessThan(4);
  },
);

test.each([3, 30, 300])(
  'a job that begins %d s before a ban ends is not slow after it',
  async s => {
    const call = () => (Date.now() < 1000 * s ? refuse(429, s - Date.now() / 1000) : sleep(50));
    expect((await job(100, call)).seconds).toBeLessThan(s + 2);
  },
);

test.each(
  [20_000, 200_000].flatMap(ms => [
    [ms, undefined],
    [ms, 'key'],
  ]),
)('one call at a time outlasts an outage of %d ms, with the key %s', async (ms, key) => {
  const results = [];
  await inVirtualTime(1e7, 1, async end => {
    const scheduler = new Scheduler(httpOptions({perKey: key !== undefined}));
    const call = () => (Date.now() > 1000 && Date.now() < 1000 + ms ? refuse(502) : sleep(50));
    while (results.length < 100)
      results.push(
        await scheduler.add(call, {key}).then(
          () => sleep(10),
          () => 'lost',
        ),
      );
    end();
  });
  expect(results).toEqual(Array(100).fill(undefined));
});

describe('a service whose callers do not wait long', () => {
  const options = {maxWait: 2000, maxRetryTime: 5000};

  test.each([
    [50, 0.1],
    [5, 0.1],
    [50, 0.01],
  ])('is not slowed by stray 503s (%d a second, %d of them)', async (perSecond, share) => {
    const call = () => sleep(300).then(() => Math.random() < share && refuse(503));
    const {lost} = await job(6000, call, {...options, at: n => (n * 1000) / perSecond});
    expect(lost.length).toBeLessThan(6);
  });

  test.each([429, 503])('is as quick as before after a second of %d each minute', async status => {
    const call = () => (Date.now() % 60_000 > 59_000 ? refuse(status) : sleep(100));
    const {lost, ends} = await job(4500, call, {...options, at: n => 40 * n});
    expect(lost).toEqual([]);
    expect(ends.filter((end, n) => end - 40 * n > 500).length).toBeLessThan(450);
  });

  test.each([3000, 30_000])('is soon back after each outage of %d ms, an hour apart', async ms => {
    const at = n => 50 * (n % 2000) + 3_600_000 * Math.floor(n / 2000);
    const sinceOutage = time => (time % 3_600_000) - 20_000 - ms;
    const isOut = () => sinceOutage(Date.now()) > -ms && sinceOutage(Date.now()) < 0;
    const {ends} = await job(6000, () => (isOut() ? refuse(503) : sleep(200)), {...options, at});
    const isLate = n => sinceOutage(at(n)) > 2000 + ms / 5 && ends[n] - at(n) > 500;
    expect(range(6000).filter(isLate)).toEqual([]);
  });

  test.each([2000, 20_000, 200_000])('retries calls %d ms apart that each fail once', async ms => {
    const failed = new Set();
    const call = n => (failed.has(n) ? sleep(10) : (failed.add(n), refuse(500)));
    const {lost, ends} = await job(30, call, {...options, at: n => ms * n});
    expect([lost, ends.filter((end, n) => end - ms * n > 1000)]).toEqual([[], []]);
  });
});
