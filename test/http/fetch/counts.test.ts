// A server may keep several counts of a limit, and announce them all alike.

import {limitedFetch} from '../../../src/http';
import {advance, range} from '../../helpers';
import {api, get, now, seeded, slowest, useClock, windowOf} from './api';

useClock();

const KINDS = {
  caller: {
    countOf: (_, {headers}) => headers.authorization,
    send: (fetch, who, n) => get(fetch, `/items/${n}`, {headers: {authorization: `${who}`}}),
  },
  route: {
    countOf: path => path,
    send: (fetch, who) => get(fetch, `/r${who}`, {method: who % 2 ? 'GET' : 'POST'}),
  },
  channel: {
    countOf: path => path.split('/')[2],
    send: (fetch, who) => get(fetch, `/channels/${who}/messages`, {method: 'POST'}),
  },
};

describe.each([
  [5, 5000],
  [50, 5000],
  [10, 900_000],
])('with %d in %d ms', (limit, ms) => {
  function start(kind) {
    const [windows, random] = [{}, seeded(limit)];
    const jitter = () => 5 + 20 * random();
    const server = api(
      (...request) => (windows[KINDS[kind].countOf(...request)] ??= windowOf(limit, ms))(),
      {beforeMs: jitter, afterMs: jitter},
    );
    const fetch = limitedFetch({fetch: server.fetch});
    return {server, send: (who, n) => KINDS[kind].send(fetch, who, n)};
  }

  describe.each(Object.keys(KINDS))('for each %s', kind => {
    test.each([1, 8, 80])('one that is used up holds none of %d others', async others => {
      const {server, send} = start(kind);
      range(3 * limit).forEach(n => send(0, n));
      await advance(1000);
      const views = [];
      for (const n of range(Math.max(4, 2 * others))) {
        views.push(send(1 + (n % others), n));
        await advance(15);
      }
      await advance(500);
      expect([slowest(views) < 100, server.refused]).toEqual([true, 0]);
    });

    test.each([
      ['in turn', n => n % 8],
      ['one after another', n => Math.floor(n / (3 * limit))],
    ])('eight that are asked %s are used side by side', async (_, whoOf) => {
      const {server, send} = start(kind);
      const views = range(24 * limit).map(n => send(whoOf(n), n));
      await advance(4 * ms);
      // Two windows are the least. What is sent before the counts are told apart may cost a third.
      expect(slowest(views)).toBeLessThan(3 * ms + 2000);
      expect(server.refused).toBeLessThanOrEqual(20);
    });
  });

  test.each([
    ['is exact', count => count()],
    ['leaves out every 20th request', (count, n, last) => (n % 20 === 1 ? last : count())],
  ])('one count for all routes, which %s, is not taken for several', async (_, answer) => {
    const count = windowOf(limit, ms);
    let [n, last] = [0, undefined];
    const server = api(() => (last = answer(count, n++, last)));
    const fetch = limitedFetch({fetch: server.fetch});
    const views = range(8 * limit).map(n => get(fetch, `/${'abc'[n % 3]}/${n}`));
    await advance(9 * ms);
    expect([slowest(views) < 8 * ms + 2000, server.refused]).toEqual([true, 0]);
  });
});

/** Holds `limit`, and refills as much in `ms`. */
function bucketOf(limit, ms) {
  let [level, at] = [limit, 0];
  return () => {
    [level, at] = [Math.min(limit, level + ((now() - at) * limit) / ms), now()];
    const fits = level >= 1;
    if (fits) level--;
    const headers = {
      'x-ratelimit-limit-requests': limit,
      'x-ratelimit-remaining-requests': Math.floor(level),
      'x-ratelimit-reset-requests': `${Math.ceil(((limit - level) * ms) / limit)}ms`,
    };
    return {status: fits ? 200 : 429, headers};
  };
}

test.each([4500, 45_000])('a bucket that is empty from the start is believed: %d ms', async ms => {
  const bucket = bucketOf(20, 20 * ms);
  range(19).forEach(bucket);
  const server = api(bucket);
  const fetch = limitedFetch({fetch: server.fetch});
  const views = range(100).map(n => get(fetch, `/items/${n}`));
  await advance(110 * ms);
  expect([slowest(views) < 110 * ms, server.refused < 10]).toEqual([true, true]);
});

const as = (fetch, who) => get(fetch, '/items', {headers: {authorization: `${who}`}});

describe.each([
  ['window', windowOf],
  ['bucket', bucketOf],
])('a %s', (_, countOf) => {
  test.each([
    [3, 20, 5000],
    [10, 60, 60_000],
  ])('for each of %d callers, of %d in %d ms, is used to the full', async (callers, limit, ms) => {
    const counts = range(callers).map(() => countOf(limit, ms));
    const server = api((_, {headers}) => counts[headers.authorization]());
    const fetch = limitedFetch({fetch: server.fetch});
    const views = range(3 * limit * callers).map(n => as(fetch, n % callers));
    await advance(3 * ms);
    expect([slowest(views) < 2.2 * ms, server.refused]).toEqual([true, 0]);
  });

  test.each([90_000, 900_000])('of 5 in %d ms for 100 callers together loses none', async ms => {
    const server = api(countOf(5, ms));
    const fetch = limitedFetch({fetch: server.fetch});
    const views = range(100).map(n => as(fetch, n));
    await advance(25 * ms);
    expect(views.map(view => view.value.status)).toEqual(range(100).map(() => 200));
    expect(server.refused).toBeLessThan(5);
  });

  test.each([6, 60])('of %d that one caller has used up is tried once by the next', async limit => {
    const server = api(countOf(limit, 50_000));
    const fetch = limitedFetch({fetch: server.fetch});
    range(limit).forEach(() => as(fetch, 'first'));
    await advance(500);
    const views = range(limit).map(() => as(fetch, 'second'));
    await advance(60_000);
    expect([slowest(views) < 60_000, server.refused <= 1]).toEqual([true, true]);
  });
});
