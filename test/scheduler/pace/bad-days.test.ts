import {inVirtualTime} from '../../../bench/jobs/virtual-time';
import {queue} from '../../../bench/mixed/limiters';
import {adaptive, each, Scheduler, showProgress} from '../../../src';
import {httpOptions} from '../../../src/http';
import {never, range, sleep} from '../../helpers';
import {behind, down, job as run, refuse, size} from './job';

const job = (count, call, options?, task?) => run(count, call, {timeout: 30_000, task, ...options});

function slots(count, ms, refusal) {
  let busy = 0;
  return () => (busy >= count ? refusal() : (busy++, sleep(ms).then(() => busy--)));
}

function window(limit, ms) {
  const used = {};
  return () => ((used[(Date.now() / ms) | 0] ??= []).push(0) > limit ? refuse(429) : sleep(100));
}

describe('errors that slowing down does not mend do not slow it down', () => {
  test.each([
    [0.005, 503, 14],
    [0.05, 503, 18],
    [0.05, 429, 45],
    [0.25, 429, 200],
    [0.3, 503, 450],
    [0.3, 500, 450],
  ])('%p of replies are %d at random', async (share, status, most) => {
    const {seconds, lost} = await job(5000, () =>
      Math.random() < share ? refuse(status) : sleep(200),
    );
    // At 30%, one job in ten has a task that fails nine times by chance.
    expect(lost.length).toBeLessThanOrEqual(share < 0.3 ? 0 : 1);
    expect(seconds).toBeLessThan(most);
  });

  test.each([100, 10])(
    'one task in %d always gets 429, and runs out its retries alone',
    async every => {
      const {seconds, lost, starts} = await job(2000, n =>
        n % every === 7 ? refuse(429) : sleep(1000),
      );
      expect(lost).toHaveLength(2000 / every);
      expect(starts.find(({n}) => n === 1999).at).toBeLessThan(every === 100 ? 30_000 : 90_000);
      expect(seconds).toBeLessThan(260);
    },
  );

  test('2% hang until their timeout', async () => {
    const {starts} = await job(2000, n => (n % 50 === 7 ? never() : sleep(500)));
    expect(starts.find(({n}) => n === 1999).at).toBeLessThan(20_000);
  });
});

test('slow calls are not waited for before more start', async () => {
  expect((await job(50, () => sleep(2000))).seconds).toBeLessThanOrEqual(3.5);
  expect((await job(100, () => sleep(20_000))).seconds).toBeLessThan(23);
});

describe('an outage', () => {
  const between = (from, ms, fail) => () =>
    Date.now() >= from && Date.now() < from + ms ? fail() : sleep(200);

  test.each(
    [3000, 30_000, 280_000].flatMap(ms =>
      [down, () => refuse(503), () => refuse(429)].map(fail => [ms, fail]),
    ),
  )('of %d ms loses nothing, and then the earlier pace is back (%#)', async (ms, fail) => {
    const {seconds, lost, attempts} = await job(6000, between(6000, ms, fail));
    expect([lost, Math.max(...attempts) <= 3]).toEqual([[], true]);
    expect(seconds).toBeLessThan((1.1 * ms) / 1000 + 45);
  });

  /** A map that is at full speed when the server goes away. Its retries keep their places in it. */
  async function mapThrough(outageMs, concurrency, replyMs, error) {
    const [failedAt, doneAt] = [[], []];
    await inVirtualTime(1e8, 1, async end => {
      const scheduler = new Scheduler({...httpOptions(), concurrency});
      async function call() {
        const at = Date.now();
        if (at < 1500 || at >= 1500 + outageMs)
          return sleep(30 + 20 * Math.random()).then(() => doneAt.push(Date.now()));
        failedAt.push(at);
        if (replyMs > 0) await sleep(replyMs);
        throw error;
      }
      await each(range(60 * concurrency), call, {scheduler});
      end();
    });
    return {failedAt, doneAt: doneAt.filter(at => at > 1500 + outageMs)};
  }

  test.each([0, 1, 5, 50].flatMap(ms => [{code: 'ECONNREFUSED'}, {status: 503}].map(e => [ms, e])))(
    'meets no crowd of tasks or retries when failures take %d ms (%j)',
    async (replyMs, error) => {
      const {failedAt} = await mapThrough(12_000, 300, replyMs, error);
      expect(failedAt.filter(at => at > 1700).length).toBeLessThan(70);
    },
  );

  test.each([12_000, 120_000])(
    'of %d ms does not hold a map’s retries once it is over',
    async ms => {
      const {doneAt} = await mapThrough(ms, 20, 5, {status: 503});
      expect(doneAt.at(-1) - doneAt[0]).toBeLessThan(6000);
    },
  );

  test.each([2, 5, 20])('spreads the retries of only %d tasks over five minutes', async count => {
    const call = n => (n === 0 || Date.now() > 240_000 ? sleep(1) : sleep(50).then(down));
    expect((await job(count + 1, call)).lost).toEqual([]);
  });

  test('is probed ever further apart, by untried tasks in their order', async () => {
    const {starts} = await job(1000, between(500, 100_000, down));
    const probes = starts.filter(({at}) => at > 40_000 && at < 100_000);
    expect(probes.map(({n}) => n - probes[0].n)).toEqual(range(10));
    expect(probes[9].at - probes[8].at).toBeGreaterThan(2 * (probes[1].at - probes[0].at));
  });

  test.each([
    ['five minutes after a success', n => (n === 0 ? sleep(1) : down()), 300],
    ['five minutes of 429s', () => refuse(429), 300],
    ['half a minute if nothing has succeeded', down, 30],
  ])('is waited out for %s, and then retries run out', async (_, call, hold) => {
    const {starts, attempts, seconds} = await job(300, call);
    expect(starts.filter(({at}) => at < hold * 1000).length).toBeLessThan(160);
    expect(starts.filter(({at}) => at < hold * 1000 + 5000).length).toBeGreaterThan(300);
    expect([new Set(attempts.slice(1)), seconds < hold + 200]).toEqual([new Set([9]), true]);
  });

  test.each([1, 10])(
    'with `giveUpMs`, a dead host at %d at a time fails in little over that',
    async keyConcurrency => {
      const options = {...httpOptions({perKey: true, giveUpMs: 60_000}), keyConcurrency};
      const call = n =>
        n < 100 ? sleep(10).then(() => Promise.reject({status: 503, n})) : sleep(10);
      const {seconds, lost} = await job(110, call, options, n => ({
        key: n < 100 ? 'dead' : 'alive',
      }));
      expect([lost.length, lost.every(({n, error}) => error.n === n)]).toEqual([100, true]);
      expect([seconds > 60, seconds < 75]).toEqual([true, true]);
    },
  );

  test('after giving up, one success brings the retries back', async () => {
    const failed = new Set();
    const call = n =>
      n < 200 || (n === 950 && failed.size < failed.add(n).size) ? down() : sleep(10);
    const {lost} = await job(1000, call, httpOptions({giveUpMs: 1000}));
    expect([lost.length > 0, lost.filter(({n}) => n > 900)]).toEqual([true, []]);
  });

  test('loses nothing of a stage either, and is shown with its latest error', async () => {
    const [write, paces] = [jest.fn(), []];
    await inVirtualTime(1e6, 1, end => {
      const scheduler = new Scheduler({...httpOptions(), concurrency: 10});
      const look = () => (
        paces.push(scheduler.snapshot().pace),
        showProgress(scheduler, {output: {write}})()
      );
      setTimeout(look, 41_000);
      each(range(500), between(1000, 200_000, down), {scheduler})
        .then(look, () => paces.push('lost'))
        .then(end);
    });
    expect([Math.round(paces[0].outageMs / 1000), 'outageMs' in paces[1]]).toEqual([40, false]);
    expect(write.mock.calls[0][0]).toContain('! outage for 40s: ECONNREFUSED');
  });

  test('needs `isDown` for errors that are no pushback', async () => {
    const run = isDown =>
      job(300, between(500, 10_000, down), {pace: adaptive({isDown}), retries: 3, retryDelay: 10});
    expect([(await run()).lost.length > 100, (await run(() => true)).lost]).toEqual([true, []]);
  });
});

describe('Retry-After', () => {
  test.each([408, 500, 502, 504])('with %d holds that task alone', async status => {
    const {starts} = await job(20, n =>
      n === 0 && Date.now() < 60_000 ? refuse(status, 60) : sleep(100),
    );
    expect(starts.filter(({at}) => at > 1000)).toEqual([{n: 0, at: 60_010}]);
  });

  test('pauses everyone once for a hopeless task, which then waits alone', async () => {
    const {starts} = await job(2000, n => (n === 50 ? refuse(429, 5) : sleep(1000)));
    const pauses = starts.filter(({n, at}, i) => n !== 50 && at - starts[i - 1]?.at > 3000);
    expect(pauses.length).toBeLessThanOrEqual(2);
  });

  test.each([300, 700, 1000, 1500, 3000, 10_000, 60_000])(
    'of one call in %d ms loses no task, though it may be the same one that is refused',
    async gapMs => {
      for (const callMs of [10, 30, 300]) {
        let freeAt = 0;
        const {lost} = await job(60, () => {
          if (Date.now() < freeAt) return refuse(429, Math.ceil((freeAt - Date.now()) / 1000));
          freeAt = Date.now() + gapMs;
          return sleep(callMs);
        });
        expect(lost).toEqual([]);
      }
    },
  );

  test.each([429, 503])(
    'of 89 s with each %d settles at the 8 slots that there are',
    async status => {
      const {seconds, lost} = await job(
        2000,
        slots(8, 5000, () => refuse(status, 89)),
      );
      expect([lost, seconds < 1250 * 1.3]).toEqual([[], true]);
    },
  );
});

test.each([
  [61, 60],
  [100, 60],
  [7, 6],
  [601, 600],
])('%d tasks at %d a minute, refused without a hint, all get through', async (count, limit) => {
  expect((await job(count, window(limit, 60_000))).lost).toEqual([]);
});

test('a slowdown ends by itself, and the next job finds the limit again', async () => {
  const [seconds, rates] = [[], []];
  await inVirtualTime(1e8, 1, async end => {
    const scheduler = new Scheduler({...httpOptions(), concurrency: 100});
    const call = window(10, 1000);
    for (const count of [1000, 1000]) {
      const begun = Date.now();
      await each(range(count), call, {scheduler});
      seconds.push((Date.now() - begun) / 1000);
      await sleep(3_600_000);
      rates.push(scheduler.snapshot().pace.perSecond);
    }
    end();
  });
  expect([Math.max(...seconds) < 115, rates]).toEqual([true, [null, null]]);
});

/** The calls that each of three schedulers gets done in two minutes. They start five seconds apart. */
async function share(makeServer, seed) {
  const done = [0, 0, 0];
  await inVirtualTime(120_000, seed, () => {
    const call = makeServer();
    for (const i of range(3)) {
      const scheduler = new Scheduler({...httpOptions(), concurrency: 100});
      const work = () =>
        sleep(1 + 9 * Math.random())
          .then(call)
          .then(() => done[i]++);
      setTimeout(() => each(range(1e5), work, {scheduler}), i * 5000);
    }
  });
  return {least: Math.min(...done), total: done[0] + done[1] + done[2]};
}

test.each([1, 2, 3])(
  'of three schedulers on a window, none gets under a twelfth (seed %d)',
  async seed => {
    const {least, total} = await share(() => window(60, 1000), seed);
    expect(least / total).toBeGreaterThan(1 / 12);
  },
);

// How slots are shared is a matter of chance: the smallest part lies between a thirtieth and a quarter.
test.each([1, 2, 3])(
  'three schedulers keep slots busy, and none is shut out (seed %d)',
  async seed => {
    const {least, total} = await share(() => slots(24, 400, () => refuse(503)), seed);
    expect(total).toBeGreaterThan(0.85 * 7200);
    expect(least / total).toBeGreaterThan(1 / 40);
  },
);

describe.each([1, 10])('with times %d-fold', scale => {
  test('a probe that is slow to answer ends an outage', async () => {
    const outages = [];
    function call(n, scheduler) {
      if (n === 20) outages.push(scheduler.snapshot().pace.outageMs);
      return Date.now() < 3000 ? down() : sleep(scale * 100_000);
    }
    await job(21, call, {timeout: undefined, at: n => (n < 20 ? 0 : scale * 50_000)});
    expect(outages).toEqual([undefined]);
  });

  test('two tasks in a row that are told to wait long do not stop the others', async () => {
    const call = n => (n === 500 || n === 501 ? refuse(429, scale * 300) : sleep(100));
    const {ends} = await job(1000, call, {retries: 1, at: n => 20 * n});
    expect(ends[999]).toBeLessThan(21_000);
  });

  test('retries that are told to wait long do not hold up other retries', async () => {
    const failed = new Set();
    const flaky = n => (n % 20 === 5 && !failed.has(n) ? (failed.add(n), refuse(503)) : sleep(100));
    const isBad = n => n % 100 === 50;
    const at = n => 1000 * scale * n;
    const {ends} = await job(1000, n => (isBad(n) ? refuse(429, scale * 50) : flaky(n)), {at});
    expect(range(1000).filter(n => !isBad(n) && ends[n] - at(n) > 5000)).toEqual([]);
  });

  test.each([1, 2, 3])(
    'hopeless tasks do not pile up beside tasks that fail %d times',
    async times => {
      const failures = range(600 * scale).map(n => ({3: times, 5: Infinity})[n % 10] ?? 0);
      const at = n => 1000 * n;
      const {ends} = await job(600 * scale, n => (failures[n]-- > 0 ? refuse(429) : sleep(100)), {
        at,
      });
      const longest = kind =>
        Math.max(...ends.map((end, n) => (n % 10 === kind ? end - at(n) : 0)));
      expect(longest(5)).toBeLessThan(1_300_000);
      expect(longest(3)).toBeLessThan(times === 1 ? 1000 : 400_000);
    },
  );

  test('an outage is forgotten when nothing has been tried for long', async () => {
    const [later, options] = [scale * 600_000, httpOptions({giveUpMs: 10_000})];
    const call = () => (Date.now() < later + 2000 ? down() : sleep(100));
    const {lost} = await job(40, call, {...options, at: n => (n < 20 ? 0 : later)});
    expect(lost.map(({n}) => n).filter(n => n >= 20)).toEqual([]);
  });

  test('one task that is told again and again to wait long holds up no other retry', async () => {
    let failures = 1;
    const call = n =>
      n === 0 ? refuse(429, scale * 100) : n === 700 && failures-- > 0 ? refuse(429, 6) : sleep(10);
    const at = n => 500 * scale * n;
    const {ends} = await job(1000, call, {at});
    expect(ends[700] - at(700)).toBeLessThan(7000);
  });

  test('a rate that rests on an outage is taken back', async () => {
    const isOut = () => Date.now() > 300 && Date.now() < scale * 20_000;
    const {seconds} = await job(3000, () => (isOut() ? refuse(503) : sleep(200)));
    expect(seconds).toBeLessThan(scale * 30 + 25);
  });

  test('calls that stay open do not take the slots of a server that queues', async () => {
    const serve = behind(queue(size(8 / scale, 0, {callMs: 500 * scale})), {ms: 500 * scale});
    const task = n => ({timeout: n < 10 ? Infinity : 5000 * scale});
    const {ends} = await job(1010, n => (n < 10 ? never() : serve()), {}, task);
    expect(Math.max(...ends.slice(10))).toBeLessThan(scale * 200_000);
  });
});
