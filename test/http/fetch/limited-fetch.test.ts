import {limitedFetch} from '../../../src/http';
import {advance, boom, flush, never, range, sleep, track, useGlobals} from '../../helpers';

const setGlobals = useGlobals();
const url = 'http://a.test/';
const reply = (status, body = 'body', headers = {}) => new Response(body, {status, headers});
const broken = code => Object.assign(new TypeError('fetch failed'), {cause: {code}});

/** A body of `count` chunks, `gapMs` apart. */
function trickle(count, gapMs, size = 1) {
  const state = {sent: 0, cancelled: false, response: undefined};
  const source = {
    async pull(controller) {
      if (gapMs > 0) await (gapMs === Infinity ? never() : sleep(gapMs));
      if (state.sent === count) return controller.close();
      state.sent++;
      controller.enqueue(new Uint8Array(size));
    },
    cancel: () => void (state.cancelled = true),
  };
  state.response = new Response(new ReadableStream(source, {highWaterMark: 0}));
  return state;
}

const lengthOf = async promise => (await (await promise).arrayBuffer()).byteLength;

describe('on a fake clock', () => {
  // Node's own `Response` needs these two.
  beforeEach(() => void jest.useFakeTimers({now: 0, doNotFake: ['nextTick', 'queueMicrotask']}));
  afterEach(() => void jest.useRealTimers());

  test.each([
    ['GET', {}, 500, 3],
    ['PUT', {}, broken('ECONNRESET'), 3],
    ['POST', {}, 429, 3],
    ['POST', {}, 503, 1],
    ['POST', {}, broken('ECONNREFUSED'), 3],
    ['POST', {}, 500, 1],
    ['PATCH', {}, broken('ECONNRESET'), 1],
    ['POST', {headers: {'Idempotency-Key': 'k'}}, 500, 3],
    ['PUT', {body: new ReadableStream()}, 429, 1],
    ['GET', {}, 404, 1],
    ['GET', {}, boom, 1],
  ])(
    '%s %j that meets %s is sent %d times, and ends as the last did',
    async (method, init, trouble, times) => {
      const fetch = jest.fn(async () =>
        typeof trouble === 'number'
          ? reply(trouble, `try ${fetch.mock.calls.length}`)
          : Promise.reject(trouble),
      );
      const result = track(
        limitedFetch({fetch, retries: 2})(url, {method, ...init}).then(async response => [
          response.status,
          await response.text(),
        ]),
      );
      await advance(1e6);
      expect([fetch.mock.calls.length, result.value]).toEqual([
        times,
        typeof trouble === 'number' ? [trouble, `try ${times}`] : trouble,
      ]);
    },
  );

  test.each([
    [
      'a POST whose redirect is refused',
      () => Object.defineProperty(reply(429), 'redirected', {value: true}),
      {},
      1,
    ],
    ['a spent quota', () => reply(429, '{"error": {"code": "insufficient_quota"}}'), {}, 1],
    [
      'GitHub’s secondary limit',
      () => reply(403, 'You have exceeded a secondary rate limit'),
      {},
      2,
    ],
    ['what retryIf wants', () => reply(409), {retryIf: error => error.status === 409}, 2],
  ])('%s', async (_, make, options, times) => {
    const fetch = jest.fn(async () => make());
    track(limitedFetch({fetch, retries: 1, ...options})(url, {method: 'POST'}));
    await advance(1e6);
    expect(fetch).toHaveBeenCalledTimes(times);
  });

  test('a Request is sent again with its body, unless that is a stream', async () => {
    const bodies = [];
    const limited = limitedFetch({
      fetch: async request => (bodies.push(await request.text()), reply(429)),
      retries: 1,
    });
    for (const body of ['text', new Blob(['stream']).stream()])
      track(limited(new Request(url, {method: 'POST', body, duplex: 'half'})));
    for (let n = 0; n < 5; n++) await advance(1e5);
    expect(bodies.sort()).toEqual(['stream', 'text', 'text']);
  });

  test('a slot is held while the body arrives, which never times out while it is healthy', async () => {
    const limited = limitedFetch({
      fetch: async () => trickle(100, 90).response,
      concurrency: 1,
      timeout: 100,
    });
    const results = range(2).map(() => track(lengthOf(limited(url))));
    await advance(20_000);
    expect(results).toMatchObject([
      {value: 100, at: 9090},
      {value: 100, at: 18_180},
    ]);
  });

  test('a silence times out, and is not retried once the caller has the response', async () => {
    const body = trickle(1, Infinity);
    const fetch = jest.fn(async () => body.response);
    const result = track(lengthOf(limitedFetch({fetch, timeout: 100})(url)));
    await advance(1e5);
    expect([result.value.name, result.at, body.cancelled, fetch.mock.calls.length]).toEqual([
      'TaskTimeoutError',
      100,
      true,
      1,
    ]);
  });

  test.each([
    ['a large body', 1000, 0, 65_536, 50],
    ['an endless trickle', 1000, 100, 1, 10_100],
  ])(
    '%s that is not read frees its slot, is not buffered, and can still be read',
    async (_, count, gapMs, size, freedAt) => {
      const body = trickle(count, gapMs, size);
      const limited = limitedFetch({fetch: async () => body.response, timeout: 500});
      const response = limited(url);
      const idle = track(limited.scheduler.onIdle());
      await advance(20_000);
      expect([idle.at, body.sent * size < 400_000]).toEqual([freedAt, true]);
      const length = track(lengthOf(response));
      await advance(1e5);
      expect([length.value, body.cancelled, jest.getTimerCount()]).toEqual([
        count * size,
        false,
        0,
      ]);
    },
  );

  test('a silence after the slot was freed still times out', async () => {
    const source = {start: controller => controller.enqueue(new Uint8Array(1e6))};
    const response = limitedFetch({
      fetch: async () => new Response(new ReadableStream(source)),
      timeout: 500,
    })(url);
    await advance(5000);
    const length = track(lengthOf(response));
    await advance(5000);
    expect([length.value.name, length.at]).toEqual(['TaskTimeoutError', 5500]);
  });

  test('a request that is aborted while it waits is never sent', async () => {
    const fetch = jest.fn((_, {signal}) => new Promise((_, reject) => (signal.onabort = reject)));
    const limited = limitedFetch({fetch, concurrency: 1});
    const controller = new AbortController();
    const results = range(3).map(() => track(limited(url, {signal: controller.signal})));
    controller.abort(boom);
    await flush();
    expect([
      results.map(each => each.value),
      fetch.mock.calls.length,
      limited.scheduler.isIdle,
    ]).toEqual([[boom, boom, boom], 1, true]);
  });

  test('a pause is the origin’s own, and key, cost and priority see the request', async () => {
    const sent = [];
    const fetch = async address =>
      sent.push(address) <= 3 ? reply(429, '', {'retry-after': '9'}) : reply(200);
    const limited = limitedFetch({fetch});
    const [first] = range(3).map(n => track(limited(url + n)));
    await advance(10);
    const [same, other] = [track(limited(`${url}b`)), track(limited('http://b.test/'))];
    await advance(20_000);
    expect([first.at >= 9000, same.at >= 9000, other.at]).toEqual([true, true, 10]);

    const [key, cost, priority] = [jest.fn(() => 'k'), jest.fn(() => 2), jest.fn(() => 7)];
    const own = limitedFetch({fetch, key, cost, priority});
    const active = jest.fn();
    own.scheduler.on('active', active);
    await own(new URL(url), {method: 'post', body: 'text', headers: {a: '1'}});
    const [[request]] = cost.mock.calls;
    expect([
      {...request, headers: request.headers.get('a')},
      active.mock.calls[0][0],
    ]).toMatchObject([
      {url, method: 'POST', body: 'text', headers: '1'},
      {key: 'k', priority: 7},
    ]);
  });

  test('it sends with the global fetch of the moment, even if it has become that itself', async () => {
    const [before, later] = [jest.fn(async () => reply(200)), jest.fn(async () => reply(201))];
    setGlobals({fetch: before});
    const limited = limitedFetch();
    setGlobals({fetch: later});
    expect((await limited(url, {dispatcher: 'mine'})).status).toBe(201);
    expect(later.mock.calls[0][1].dispatcher).toBe('mine');
    setGlobals({fetch: (...args) => limited(...args)});
    expect((await fetch(url)).status).toBe(200);
  });

  test('it hears what good responses announce', async () => {
    const limited = limitedFetch({
      fetch: async () => reply(200, '', {ratelimit: 'limit=1, remaining=0, reset=5'}),
      concurrency: 1,
    });
    const results = range(2).map(() => track(limited(url)));
    await advance(6000);
    expect(results.map(each => each.at)).toEqual([0, 5000]);
  });

  test('cancelling a body closes its connection and frees its slot, and is no failure', async () => {
    const body = trickle(1, Infinity);
    const limited = limitedFetch({fetch: async () => body.response});
    await (await limited(url)).body.getReader({mode: 'byob'}).cancel();
    await flush();
    expect([body.cancelled, limited.scheduler.stats.succeeded, jest.getTimerCount()]).toEqual([
      true,
      1,
      0,
    ]);
  });

  test.each([
    ['bytes', () => new Uint8Array([97]), body => body.fill(0), 'a'],
    ['a buffer', () => new Uint8Array([97]).buffer, body => new Uint8Array(body).fill(0), 'a'],
    ['parameters', () => new URLSearchParams('a=1'), body => body.set('a', '2'), 'a=1'],
    ['text', () => 'text', () => {}, 'text'],
  ])('a body of %s is sent as it was when fetch was called', async (_, make, change, expected) => {
    const body = make();
    const key = jest.fn();
    const limited = limitedFetch({
      fetch: async (_, init) => new Response(init.body),
      autoStart: false,
      key,
    });
    const response = limited(url, {method: 'POST', body});
    change(body);
    limited.scheduler.resume();
    expect([await (await response).text(), key.mock.calls[0][0].body]).toEqual([
      expected,
      body === 'text' ? body : undefined,
    ]);
  });

  test.each([
    [404, 0, 'succeeded'],
    [403, 500, 'succeeded'],
    [500, 500, 'failed'],
  ])('a %d whose body hangs resolves after %d ms, and has %s', async (status, at, outcome) => {
    const limited = limitedFetch({
      fetch: async () => reply(status, new ReadableStream()),
      retries: 0,
      timeout: 500,
    });
    const result = track(limited(url).then(response => response.body.cancel()));
    await advance(2000);
    expect([result.state, result.at, limited.scheduler.stats[outcome]]).toEqual([
      'resolved',
      at,
      1,
    ]);
  });

  test('a refusal without a body is retried', async () => {
    const statuses = [503, 204];
    const result = track(limitedFetch({fetch: async () => reply(statuses.shift(), null)})(url));
    await advance(10_000);
    expect(result.value.status).toBe(204);
  });

  test('bad options are refused by name', async () => {
    expect(() => limitedFetch({key: 'a'})).toThrow('`key`');
    expect(() => limitedFetch({concurency: 1})).toThrow('concurency');
    await expect(limitedFetch({priority: () => 'high'})(url)).rejects.toThrow('`priority()`');
  });
});
