// A limit holds only the requests that it is about.

import {limitedFetch} from '../../../src/http';
import {routeOf, Scope} from '../../../src/http/routes';
import {advance, range} from '../../helpers';
import {api, get, now, seeded, slowest, useClock, windowOf} from './api';

useClock();

/** One request every `gapMs`. */
async function stream(count, gapMs, request) {
  const views = [];
  for (const n of range(count)) {
    views.push(request(n));
    await jest.advanceTimersByTimeAsync(gapMs);
  }
  await advance(2000);
  return views;
}

describe.each([
  [5, 900_000],
  [50, 90_000],
  [1, 9000],
])('%d in %d ms', (limit, ms) => {
  test.each(['github', 'ietf', 'x', 'silent'])(
    'for /login, %s, holds no other route',
    async style => {
      const login = windowOf(limit, ms, style);
      const server = api(path => (path === '/login' ? login() : {}));
      const fetch = limitedFetch({fetch: server.fetch});
      const logins = await stream(limit + 20, 30, () => get(fetch, '/login', {method: 'POST'}));
      const others = await stream(60, 30, n =>
        get(fetch, [`/items/${n}`, '/me', `/${n}`][n % 3], {method: n % 2 ? 'POST' : 'GET'}),
      );
      expect(slowest(others)).toBe(20);
      expect(server.refused).toBeLessThanOrEqual(style === 'silent' ? 4 : 0);
      await advance(ms);
      expect(logins.filter(({state}) => state === 'resolved').length).toBeGreaterThan(limit);
    },
  );

  test.each(['github', 'silent'])('for /search/…, %s, holds nothing of core', async style => {
    const [search, core] = [
      windowOf(limit, ms, style, 'search'),
      windowOf(5000, 3e6, style, 'core'),
    ];
    const server = api(path => (path.startsWith('/search') ? search() : core()));
    const fetch = limitedFetch({fetch: server.fetch});
    await stream(6, 30, n => get(fetch, `/${['repos', 'users', 'orgs'][n % 3]}/${n}`));
    range(limit + 300).map(n => get(fetch, `/search/${n}`));
    await advance(2000);
    const others = await stream(60, 30, n => get(fetch, `/${['repos', 'gists'][n % 2]}/${n}/x`));
    expect(slowest(others)).toBeLessThan(50);
    expect(server.sent.length).toBeLessThanOrEqual(66 + limit + 100 + 4);
  });

  test('for core holds no search', async () => {
    const core = windowOf(limit + 9, ms, 'github', 'core');
    const search = windowOf(300, 60_000, 'github', 'search');
    const server = api(path => (path.startsWith('/search') ? search() : core()));
    const fetch = limitedFetch({fetch: server.fetch});
    get(fetch, '/search/issues');
    await stream(limit + 20, 30, n => get(fetch, `/${['repos', 'users', 'orgs'][n % 3]}/${n}`));
    expect(slowest(await stream(20, 30, n => get(fetch, `/search/${n}`)))).toBe(20);
    expect(server.refused).toBe(0);
  });

  test.each(['ietf', 'silent'])('for each caller, %s, holds no other caller', async style => {
    const windows = {a: windowOf(limit, ms, style, 'YQ=='), b: windowOf(999, ms, style, 'Yg==')};
    const server = api((_, {headers}) => windows[headers.authorization]());
    const fetch = limitedFetch({fetch: server.fetch});
    const as = authorization => get(fetch, '/me', {headers: {authorization}});
    await stream(limit + 20, 30, () => as('a'));
    expect(slowest(await stream(20, 30, () => as('b')))).toBe(20);
    expect(server.refused).toBeLessThanOrEqual(style === 'silent' ? 4 : 0);
  });
});

test.each([1, 10, 100])(
  '%d requests to an address that asks for an hour wait alone',
  async count => {
    const server = api(path =>
      path === '/report' ? {status: 503, headers: {'retry-after': 3600}} : {},
    );
    const fetch = limitedFetch({fetch: server.fetch});
    const reports = range(count).map(() => get(fetch, '/report'));
    await advance(1000);
    expect(slowest(await stream(30, 30, n => get(fetch, n % 2 ? '/' : `/report/${n}`)))).toBe(20);
    await advance(3_500_000);
    expect(reports.every(({state}) => state === 'pending')).toBe(true);
    expect(server.refused).toBeLessThan(10);
  },
);

test('a pause that is asked for everywhere soon holds the whole origin', async () => {
  const server = api(() => ({status: 429, headers: {'retry-after': 600}}));
  const fetch = limitedFetch({fetch: server.fetch});
  range(2000).map(n => get(fetch, `/${Math.floor(n / 20)}/${n}`));
  await advance(500_000);
  expect(server.refused).toBeLessThan(30);
});

test('with a key, a limit holds all of that key', async () => {
  const login = windowOf(1, 900_000);
  const fetch = limitedFetch({
    fetch: api(path => path === '/login' && login()).fetch,
    key: () => 1,
  });
  await stream(1, 30, () => get(fetch, '/login'));
  expect(slowest(await stream(1, 30, () => get(fetch, '/me')))).toBe(Infinity);
});

describe.each([
  ['numbered', n => `/items/${n}`],
  ['at the root', n => `/${n}`],
  ['deep', n => `/a/${n % 7}/b/${n}/c/d/e/f/g/h/${n}`],
  ['sorted', n => `/repos/${Math.floor(n / 50)}/issues/${n}`],
])('an API with endless paths, %s,', (_, pathOf) => {
  test.each([
    [50, 5000, 100],
    [20, 60_000, 1],
  ])('is not refused at %d in %d ms', async (limit, ms, concurrency) => {
    const server = api(windowOf(limit, ms));
    const fetch = limitedFetch({fetch: server.fetch, concurrency});
    const all = range(6 * limit).map(n => get(fetch, pathOf(n)));
    await advance(7 * ms);
    expect([server.refused, slowest(all) < 5 * (1.05 * ms + 1500)]).toEqual([0, true]);
  });

  test('is hardly refused when the wait is too long to guess', async () => {
    const server = api(windowOf(50, 900_000));
    const fetch = limitedFetch({fetch: server.fetch});
    const all = range(500).map(n => get(fetch, pathOf(n)));
    await advance(1e7);
    expect([server.refused <= 6, slowest(all) < 1e7]).toEqual([true, true]);
  });
});

test.each([5000, 500_000])(
  'a credential that is signed anew for each request is still under a limit of %d ms',
  async ms => {
    const server = api(windowOf(20, ms));
    const fetch = limitedFetch({fetch: server.fetch});
    const all = range(100).map(n => get(fetch, '/me', {headers: {authorization: `${n}`}}));
    await advance(6 * ms);
    expect([server.refused, slowest(all) < 6 * ms]).toEqual([0, true]);
  },
);

test('what is remembered of routes is bounded', () => {
  const [scope, random] = [new Scope(), seeded(1)];
  for (const n of range(20_000)) {
    const route = routeOf('GET', `/${n % 997}/${n}`, 0);
    if (random() < 0.5) scope.include(route, false);
    else scope.exclude(route);
  }
  expect(scope['votes'].size).toBeLessThanOrEqual(500);
});

describe.each([1, 2, 3])('one client, whose requests take varying times (%d),', seed => {
  const timings = [
    ['before', random => ({beforeMs: () => 40 + 80 * random(), afterMs: () => 0})],
    ['after', random => ({beforeMs: () => 0, afterMs: () => 40 + 80 * random()})],
    ['around', random => ({beforeMs: () => 60 * random(), afterMs: () => 40 + 600 * random()})],
  ];
  describe.each(timings)('%s they are counted,', (_, timing) => {
    test.each([
      [60, 100, 60_000, 2500],
      [100, 100, 900_000, 2500],
      [10, 10, 900_000, 2500],
      [1000, 1000, 900_000, 6000],
      [160, 40, 4000, 15_000],
    ])('does %d under %d in %d ms within %d', async (count, limit, ms, mostMs) => {
      const server = api(windowOf(limit, ms), timing(seeded(seed)));
      const fetch = limitedFetch({fetch: server.fetch});
      const all = range(count).map(n => get(fetch, `/items/${n}`));
      await advance(2 * ms + 30_000);
      expect(server.refused).toBe(0);
      expect(slowest(all)).toBeLessThan(mostMs);
    });
  });
});

test('a burst after an idle spell goes as the last one did', async () => {
  const fetch = limitedFetch({fetch: api(() => ({})).fetch});
  range(100).map(() => get(fetch, '/'));
  await advance(30_000);
  const burst = range(100).map(() => get(fetch, '/'));
  await advance(1000);
  expect(slowest(burst)).toBe(20);
});

test.each([2, 3, 6])('the limits of %d callers do not hold the others', async count => {
  const isLimited = ({headers}) => now() > 5000 && headers.authorization < count;
  const server = api(
    (_, init) => (isLimited(init) && {status: 429, headers: {'retry-after': 60}}) || {},
  );
  const fetch = limitedFetch({fetch: server.fetch});
  const callerOf = n => (n % 10 < 3 ? (3 * Math.floor(n / 10) + (n % 10)) % count : 100 + (n % 17));
  const views = await stream(400, 100, n =>
    get(fetch, '/me', {headers: {authorization: callerOf(n)}}),
  );
  expect(slowest(views.filter((_, n) => callerOf(n) >= 100))).toBeLessThan(1000);
});

test.each([1, 3, 10])('nor do those of %d callers with no success in between', async count => {
  const server = api(
    (_, {headers}) =>
      headers.authorization < count && {status: 429, headers: {'retry-after': 3000}},
  );
  const fetch = limitedFetch({fetch: server.fetch});
  const as = authorization => n => get(fetch, `/items/${n}`, {headers: {authorization}});
  for (const caller of range(count)) await stream(10, 0, as(caller));
  expect(slowest(await stream(5, 1000, as(count)))).toBe(20);
});

test.each([
  [3, 50],
  [30, 5],
])('%d tokens that each allow %d calls are used in turn without a wait', async (count, limit) => {
  const windows = range(count).map(() => windowOf(limit, 3e6));
  const server = api((_, {headers}) => windows[headers.authorization]());
  const fetch = limitedFetch({fetch: server.fetch});
  const views = await stream(count * limit, 30, n =>
    get(fetch, `/items/${n}`, {headers: {authorization: Math.floor(n / limit)}}),
  );
  expect([slowest(views), server.refused]).toEqual([20, 0]);
});
