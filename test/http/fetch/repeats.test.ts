// Nothing is done twice by accident, and what is hopeless ends soon.

import {limitedFetch} from '../../../src/http';
import {advance, never, range, sleep, track} from '../../helpers';
import {api, get, now, seeded, useClock, windowOf} from './api';

useClock();
const POST = {method: 'POST'};
const KEYED = {method: 'POST', headers: {'Idempotency-Key': 'k'}};
const broken = (code, more?) => new TypeError('fetch failed', {cause: {code, ...more}});
const quota = (...ids) =>
  JSON.stringify({
    error: {details: [{violations: ids.map(quotaId => ({quotaId}))}, {retryDelay: '20s'}]},
  });
const SPENT =
  '{"error":{"type":"rate_limit_error","message":"You have reached your API usage limits"}}';

test.each([
  ['a proxy’s 503', POST, {status: 503, body: 'upstream connect error or disconnect'}, 1],
  ['a bare 529', POST, {status: 529}, 1],
  ['a 503 with a hint', POST, {status: 503, headers: {'retry-after': 1}}, 3],
  ['a 503 that asks', POST, {status: 503, headers: {'x-should-retry': 'true'}}, 3],
  ['a 500 that asks', POST, {status: 500, headers: {'x-should-retry': 'true'}}, 1],
  ['Anthropic’s 529', POST, {status: 529, body: '{"error":{"type":"overloaded_error"}}'}, 3],
  ['Gemini’s 503', POST, {status: 503, body: 'The model is overloaded.'}, 3],
  ['a 400 that says RATE_LIMITED', POST, {status: 400, body: '{"code":"RATE_LIMITED"}'}, 1],
  ['a 500 that says RATE_LIMITED', POST, {status: 500, body: '{"code":"RATE_LIMITED"}'}, 1],
  ['Google’s 403', POST, {status: 403, body: '{"reason":"userRateLimitExceeded"}'}, 3],
  ['GitHub’s 403', POST, {status: 403, headers: {'retry-after': 9}, body: 'API rate limit'}, 3],
  ['a 403 that only has a hint', POST, {status: 403, headers: {'retry-after': 9}}, 3],
  ['a 403 that says RATE_LIMITED', POST, {status: 403, body: '{"code":"RATE_LIMITED"}'}, 1],
  ['a key in use', KEYED, {status: 409, body: '{"error":{"code":"idempotency_key_in_use"}}'}, 3],
  ['another conflict', KEYED, {status: 409, body: '{}'}, 1],
  ['a quota for the day', POST, {status: 429, body: quota('RequestsPerDayPerProject')}, 1],
  ['that and one by the minute', POST, {status: 429, body: quota('APerDay', 'APerMinute')}, 3],
  ['a spending limit', POST, {status: 429, body: SPENT}, 1],
  ['a wait of a day', {}, {status: 429, headers: {'retry-after': 86_400}}, 1],
  ['a day’s limit used up', {}, windowOf(0.5, 86_400_000, 'x')(), 1],
])('a request that meets %s', async (_, init, reply, sends) => {
  const server = api(() => reply);
  const result = get(limitedFetch({fetch: server.fetch, retries: 2}), '/', init);
  await advance(1e6);
  expect([server.sent.length, result.value.status]).toEqual([sends, reply.status]);
});

test.each([
  [{port: 80}, 3],
  [{port: 81}, 1],
  [{path: 'http://api.test/pay'}, 3],
  [{path: 'http://api.test/receipt'}, 1],
  [{message: 'error sending request for url (http://api.test/pay): refused'}, 3],
  [{message: 'request to http://other.test/pay failed, reason: refused'}, 1],
])('a POST whose connection is refused with %j is sent %d times', async (more, sends) => {
  const fetch = jest.fn(() => Promise.reject(broken('ECONNREFUSED', more)));
  get(limitedFetch({fetch, retries: 2}), '/pay', POST);
  await advance(1e6);
  expect(fetch).toHaveBeenCalledTimes(sends);
});

test('a wait of a day holds nothing back', async () => {
  const fetch = limitedFetch({fetch: api(windowOf(2, 86_400_000)).fetch});
  const all = range(20).map(() => get(fetch, '/'));
  await advance(2000);
  expect(all.map(({value}) => value.status)).toEqual([200, 200, ...Array(18).fill(429)]);
});

test.each([2, 3])('with a client’s own %d retries, twelve are sent at most', async retries => {
  let isHopeless = true;
  const server = api(() => ({status: isHopeless ? 429 : 200}));
  const fetch = limitedFetch({fetch: server.fetch});
  const call = async body => {
    for (let n = 0; n <= retries; n++)
      if ((await fetch('http://api.test/', {...POST, body})).ok) break;
  };
  call('a');
  await advance(2e6);
  expect(server.sent).toHaveLength(9 + retries);
  // Later the same request has all its retries again.
  call('a');
  await advance(3000);
  isHopeless = false;
  await advance(2e6);
  expect(fetch.scheduler.stats).toMatchObject({succeeded: 1, failed: 1 + retries});
});

test.each([
  ['Blob', n => ['http://api.test/', {...POST, body: new Blob([`${n}`])}]],
  ['Request', n => [new Request('http://api.test/', {...POST, body: `${n}`})]],
  ['Range', n => ['http://api.test/', {headers: {range: `bytes=${n}-${n}`}}]],
])('a request with another %s is no retry of one that has failed', async (_, make) => {
  let failures = 10;
  const server = api(() => ({status: failures-- > 0 ? 429 : 200}));
  const fetch = limitedFetch({fetch: (input, init) => server.fetch(input.url ?? input, init)});
  const second = track(fetch(...make(1)).then(() => fetch(...make(2))));
  await advance(2e6);
  expect([server.sent.length, second.value.status]).toEqual([11, 200]);
});

test('a task is named by its method and path, and its result has the status', async () => {
  const fetch = limitedFetch({fetch: async () => new Response('no', {status: 401})});
  const seen = [];
  fetch.scheduler.on('completed', (result, {id}) => seen.push([id, result]));
  await (await fetch('https://me:secret@api.test:8443/a/b?token=secret#secret')).text();
  await (await fetch('data:,secret', {method: 'put'})).text();
  await advance(0);
  expect(seen).toEqual([
    ['GET https://api.test:8443/a/b', {status: 401}],
    ['PUT data:', {status: 401}],
  ]);
});

const SEEDS = range(Number(process.env.RUNS ?? 40), Number(process.env.SEED ?? 0));

test.each(SEEDS)('no request without an idempotent method or key is done twice: %d', async seed => {
  const random = seeded(seed);
  const reply = (status, body = '', headers = {}) => new Response(body, {status, headers});
  const redirected = response => Object.defineProperty(response, 'redirected', {value: true});
  const fail = (code, more?) => Promise.reject(broken(code, more));
  const anywhere = [
    () => reply(random.pick(408, 500, 502, 503, 504, 520, 529), 'Application error'),
    () => reply(random.pick(400, 500), '{"code":"RATE_LIMITED"}', {'retry-after': '1'}),
    () => reply(403, '{"code":"RATE_LIMITED"}'),
    () => reply(502, 'overloaded_error', {'x-should-retry': 'true'}),
    () => fail(random.pick('ECONNRESET', 'UND_ERR_SOCKET', 'ETIMEDOUT', 'EPIPE')),
    never,
  ];
  const refusals = [
    () => reply(429),
    () => reply(403, '', {'retry-after': '1'}),
    () => reply(503, '', {'retry-after': '1'}),
    () => reply(529, 'overloaded_error'),
  ];
  const before = [...anywhere, ...refusals, () => fail('ECONNREFUSED', {port: 80})];
  const after = [
    ...anywhere,
    ...refusals.map(make => () => redirected(make())),
    () => fail('ECONNREFUSED', {port: 8080}),
    () => new Response(new ReadableStream({pull: stream => stream.error(broken('ECONNRESET'))})),
  ];
  const done = new Map();
  const fetch = limitedFetch({
    timeout: 5000,
    concurrency: random.pick(1, 10, Infinity),
    async fetch(url) {
      await sleep(100 * random());
      if (random() < 0.4) return random.pick(...before)();
      done.set(url, (done.get(url) ?? 0) + 1);
      return random() < 0.5 ? random.pick(...after)() : reply(200);
    },
  });
  const all = range(30).flatMap(n => [
    get(fetch, `/unsafe/${n}`, {method: random.pick('POST', 'PATCH', 'post')}),
    get(fetch, `/safe/${n}`, random.pick(KEYED, {method: 'PUT'})),
  ]);
  await advance(1e7);
  const most = word => Math.max(...[...done].map(([url, n]) => (url.includes(word) ? n : 0)));
  expect([most('/unsafe'), most('/safe') > 1]).toEqual([1, true]);
  expect(all.filter(({state}) => state === 'pending')).toEqual([]);
});

test.each(SEEDS)('maxWait, maxRetryTime and timeout bound every request: %d', async seed => {
  const random = seeded(seed);
  const [maxWait, maxRetryTime, timeout] = range(3).map(() => random.pick(50, 500, 5000, 50_000));
  const troubles = range(4).map(() => {
    const from = 20_000 * random();
    const answer = random.pick(
      windowOf(random.pick(1, 10), random.pick(2000, 900_000), random.pick('github', 'silent')),
      () => ({status: 503, headers: {'retry-after': random.pick(0, 1, 30, 3000)}}),
      () => ({status: random.pick(429, 500), body: random.pick('', new ReadableStream())}),
      () => 'hang',
      () => 'refuse',
    );
    return {from, until: from + random.pick(1000, 1e6), path: random.pick('/', '/1'), answer};
  });
  const fetch = limitedFetch({
    maxWait,
    maxRetryTime,
    timeout,
    concurrency: random.pick(2, Infinity),
    rateLimit: random.pick(undefined, {limit: 3, interval: 1000}),
    async fetch(url) {
      await sleep(40 * random());
      const isOn = ({from, until, path}) =>
        from <= now() && now() < until && url.includes(`test${path}`);
      const answer = troubles.find(isOn)?.answer() ?? {};
      if (answer === 'refuse') throw broken('ECONNREFUSED');
      return answer === 'hang' ? never() : new Response(answer.body, answer);
    },
  });
  const all = [];
  for (const n of range(100)) {
    all.push(get(fetch, `/${n % 3}/${n}`, random.pick(POST, {})));
    if (random() < 0.02) fetch.scheduler.pauseFor(random.pick(100, 100_000));
    await jest.advanceTimersByTimeAsync(600 * random());
  }
  await advance(1e6);
  for (const {took} of all)
    expect(took).toBeLessThan(Math.max(maxWait, maxRetryTime) + timeout + 2);
});

test.each(['', undefined])('an Idempotency-Key of %j is none', async key => {
  const server = api(() => ({status: 500}));
  limitedFetch({fetch: server.fetch})('http://api.test/', {
    ...POST,
    headers: {'Idempotency-Key': key},
  });
  await advance(60_000);
  expect(server.sent).toHaveLength(1);
});

test.each([
  [{}, 30_000],
  [{retries: 2}, 1000],
])('with %j, a call %d ms after the same one has failed has its retries', async (options, ms) => {
  let failures = Infinity;
  const fetch = limitedFetch({
    ...options,
    fetch: api(() => ({status: failures-- > 0 ? 500 : 200})).fetch,
  });
  const call = () => fetch('http://api.test/');
  const second = track(
    call()
      .then(() => sleep(ms))
      .then(() => ((failures = 1), call())),
  );
  await advance(1e6);
  expect(second.value.status).toBe(200);
});
