// The response that the caller gets, and what becomes of its body and its slot.

import {ensureOk, limitedFetch} from '../../../src/http';
import {advance, boom, flush, sleep, throwBoom, track, useGlobals} from '../../helpers';

const setGlobals = useGlobals();
const url = 'http://a.test/';
const KB = 1024;

// Node's own `Response` needs these two.
beforeEach(() => void jest.useFakeTimers({now: 0, doNotFake: ['nextTick', 'queueMicrotask']}));
afterEach(() => void jest.useRealTimers());

/** A response whose body the test writes. */
function served(init = {}) {
  const body = {cancelled: [], reads: 0, controller: undefined};
  const source = {
    start: controller => void (body.controller = controller),
    pull: () => void body.reads++,
    cancel: reason => void body.cancelled.push(reason),
  };
  return Object.assign(body, {
    response: new Response(new ReadableStream(source, {highWaterMark: 0}), init),
    write: chunk => (body.controller.enqueue(new Uint8Array(chunk)), flush()),
  });
}

async function open(options = {}, init = {}) {
  const body = served();
  const limited = limitedFetch({fetch: async () => body.response, ...options});
  const response = await limited(url, init);
  const {scheduler} = limited;
  return {...body, response, scheduler, idle: track(scheduler.onIdle()), state: body};
}

describe('the response', () => {
  const HEAD = ['url', 'redirected', 'type', 'status', 'statusText', 'ok'];
  const headOf = response => HEAD.map(key => response[key]);
  const through = response => limitedFetch({fetch: async () => response})(url);

  test.each([201, 999])('with status %d is the server’s, and so are its clones', async status => {
    const original = new Response('text', {
      statusText: 'Said',
      headers: {'content-type': 'a/b'},
      status: 201,
    });
    const head = {url: `${url}moved`, redirected: true, type: 'basic', status, ok: status < 300};
    for (const [key, value] of Object.entries(head)) Object.defineProperty(original, key, {value});
    const response = await through(original);
    for (const each of [response.clone().clone(), response])
      expect([headOf(each), (await each.blob()).type]).toEqual([headOf(original), 'a/b']);
  });

  test('has its status inside, where servers that pass it on look, and can be patched as any', async () => {
    const response = await through(new Response('text', {status: 201, statusText: 'Made'}));
    expect(Object.getOwnPropertyNames(response).sort()).toEqual(['clone', 'headers']);
    response.clone = boom;
    expect([response.clone, delete response.clone, delete response.headers]).toEqual([
      boom,
      true,
      true,
    ]);
  });

  test('works on a host without streams of bytes, and reads no further ahead there', async () => {
    const body = served();
    const Real = ReadableStream;
    setGlobals({
      ReadableStream: class extends Real {
        constructor(source, strategy) {
          if (source.type) throw boom;
          super(source, strategy);
        }
      },
    });
    const limited = limitedFetch({fetch: async () => body.response});
    const response = await limited(url);
    await body.write(256 * KB);
    await advance(50);
    expect(limited.scheduler.isIdle).toBe(true);
    body.controller.close();
    expect((await response.arrayBuffer()).byteLength).toBe(256 * KB);
  });
});

describe('the slot', () => {
  test.each([
    [256 * KB - 1, 10_000],
    [256 * KB, 50],
  ])('is freed when %d bytes have been left unread for %d ms', async (size, ms) => {
    const {write, idle} = await open();
    await write(size);
    await advance(20_000);
    expect(idle.at).toBe(ms);
  });

  test.each([
    ['a full buffer', [1], [256 * KB], 1500],
    ['what had come', [1, 1], [], 10_500],
    ['nothing but an empty chunk', [1, 0], [], undefined],
    ['nothing', [1], [], undefined],
  ])('of a caller who has read, and then leaves %s', async (_, before, after, freedAt) => {
    const {write, response, idle} = await open();
    for (const size of before) await write(size);
    await advance(500);
    await response.body.getReader().read();
    for (const size of after) await write(size);
    await advance(60_000);
    expect(idle.at).toBe(freedAt);
  });

  test('is held for a caller who keeps up, however long the silences', async () => {
    const {write, response, idle, state} = await open();
    track(response.text());
    for (const ms of [5, 30_000, 30_000]) await advance(ms).then(() => write(1));
    expect([idle.state, state.reads]).toEqual(['pending', 4]);
  });

  test('is freed by a body that breaks, which is a failure and is not retried', async () => {
    const {write, controller, response, scheduler} = await open();
    await write(1);
    controller.error(boom);
    await advance(5);
    const reader = response.body.getReader();
    expect((await reader.read()).value).toHaveLength(1);
    await expect(reader.read()).rejects.toBe(boom);
    expect([
      scheduler.stats.failed,
      scheduler.stats.retries,
      scheduler.isIdle,
      jest.getTimerCount(),
    ]).toEqual([1, 0, true, 0]);
  });

  test('does not time out while it is the caller who is slow', async () => {
    const {write, response, scheduler, controller} = await open({timeout: 100});
    await write(1);
    const reader = response.body.getReader();
    await reader.read();
    await write(256 * KB);
    await advance(900);
    controller.close();
    await reader.read();
    await flush();
    expect(scheduler.stats).toMatchObject({succeeded: 1, timedOut: 0});
  });

  test('times out when the body of a 403 stays silent after it has been looked at', async () => {
    const body = served({status: 403});
    const limited = limitedFetch({fetch: async () => body.response, timeout: 100});
    const text = track(limited(url).then(response => response.text()));
    await advance(5000);
    expect([text.value.name, text.at]).toEqual(['TaskTimeoutError', 200]);
  });
});

describe('an abort', () => {
  test('after the slot was freed closes the connection, and drops what is unread', async () => {
    const controller = new AbortController();
    const {write, response, cancelled} = await open({}, {signal: controller.signal});
    await write(256 * KB);
    await advance(100);
    controller.abort(boom);
    expect(cancelled).toEqual([boom]);
    await expect(response.body.getReader().read()).rejects.toBe(boom);
  });

  test('is an `aborted` event, and one that came before the call is none', async () => {
    const controller = new AbortController();
    const limited = limitedFetch({fetch: () => sleep(100)});
    const events = [];
    for (const event of ['add', 'aborted', 'error'])
      limited.scheduler.on(event, () => events.push(event));
    const [first] = [track(limited(url, {signal: controller.signal})), controller.abort(boom)];
    await expect(limited(url, {signal: controller.signal})).rejects.toBe(boom);
    expect([first.value, events]).toEqual([boom, ['add', 'aborted']]);
  });

  test('in the delay after a refusal without a body rejects', async () => {
    const controller = new AbortController();
    const limited = limitedFetch({
      fetch: async () => new Response(null, {status: 503}),
      retryDelay: 1000,
    });
    const result = track(limited(url, {signal: controller.signal}));
    await advance(500);
    controller.abort(boom);
    await flush();
    expect(result.value).toBe(boom);
  });
});

describe('a response that nobody is going to get is cancelled', () => {
  test.each([true, false])('if it comes after the timeout (with a body: %p)', async hasBody => {
    const late = served();
    const replies = [
      sleep(150, hasBody ? late.response : new Response(null)),
      sleep(190, new Response('second')),
    ];
    const limited = limitedFetch({
      fetch: () => replies.shift(),
      timeout: 100,
      retryDelay: 0,
      pace: undefined,
    });
    const text = track(limited(url).then(response => response.text()));
    await advance(200);
    expect([text.value, late.cancelled.length]).toEqual(['second', Number(hasBody)]);
  });

  test('if the scheduler is closed while its start is awaited', async () => {
    const body = served({status: 403});
    const limited = limitedFetch({fetch: async () => body.response});
    const result = track(limited(url));
    await advance(500);
    await limited.scheduler.close({abort: true});
    await advance(5);
    expect([result.value.name, body.cancelled.length, jest.getTimerCount()]).toEqual([
      'TaskAbortedError',
      1,
      0,
    ]);
  });

  test('if `retryIf` throws', async () => {
    const body = served({status: 500});
    const result = track(limitedFetch({fetch: async () => body.response, retryIf: throwBoom})(url));
    await advance(2000);
    expect([result.value, body.cancelled.length]).toEqual([boom, 1]);
  });

  test('if the caller drops it', async () => {
    const body = served();
    const limited = limitedFetch({fetch: async () => body.response});
    const register = jest.spyOn(FinalizationRegistry.prototype, 'register');
    const response = await limited(url);
    await (await limitedFetch({fetch: async () => new Response('done')})(url)).text();
    await advance(50);
    // The differential test shows the rest, with a real collector.
    expect(register.mock.calls.map(([stream]) => stream === response.body)).toEqual([true]);
    register.mockRestore();
  });
});

describe.each([
  [
    'limitedFetch',
    response =>
      new Promise(resolve =>
        limitedFetch({
          fetch: async () => response,
          retries: 1,
          retryIf: error => (resolve(error), false),
        })(url),
      ),
  ],
  ['ensureOk', response => ensureOk(response).catch(error => error)],
])('the error of %s', (_, errorOf) => {
  test('has the start of the body as soon as there is enough, with characters that span chunks', async () => {
    const body = served({status: 400});
    const error = track(errorOf(body.response));
    for (const chunk of [[0xc3], [0xa9], Array(1998).fill(97), [98], [99]])
      if (error.state === 'pending') await body.write(chunk);
    await advance(5);
    expect([error.at, error.value.code, error.value.body.slice(0, 1999)]).toEqual([
      0,
      'ERR_HTTP',
      `é${'a'.repeat(1998)}`,
    ]);
  });

  test('has no body if the response has none', async () => {
    expect((await errorOf(new Response(null, {status: 500}))).body).toBe('');
  });
});

test('ensureOk reads a response that has no stream, as in React Native', async () => {
  const response = {ok: false, status: 500, headers: new Headers(), text: async () => 'Oops'};
  await expect(ensureOk(response)).rejects.toMatchObject({message: 'HTTP 500', body: 'Oops'});
  await expect(ensureOk(undefined)).rejects.toThrow('a fetch Response');
});

test('a fetch that rejects with nothing rejects the call', async () => {
  const call = track(limitedFetch({fetch: () => Promise.reject(), retries: 0})(url));
  await flush();
  expect(call).toMatchObject({state: 'rejected', value: undefined});
});

describe('options', () => {
  test('a success is never put to `retryIf`, and a spent quota is a failure all the same', async () => {
    const retryIf = jest.fn(() => false);
    await limitedFetch({fetch: async () => new Response(null, {status: 304}), retryIf})(url);
    const limited = limitedFetch({
      fetch: async () => new Response('insufficient_quota', {status: 429}),
    });
    expect([
      retryIf.mock.calls.length,
      (await limited(url)).status,
      limited.scheduler.stats.failed,
    ]).toEqual([0, 429, 1]);
  });

  test('requests of one origin run together, and retries obey Retry-After without a pace', async () => {
    const starts = [];
    const refusal = () => new Response(null, {status: 500, headers: {'retry-after': '7'}});
    const limited = limitedFetch({
      fetch: () => sleep(10, starts.push(performance.now())).then(refusal),
      retries: 1,
      pace: undefined,
    });
    void [limited(url), limited(url)];
    await advance(10_000);
    expect(starts).toEqual([0, 0, 7010, 7010]);
  });

  test('`cost` is charged, and wrong answers are named', async () => {
    const fetch = async () => new Response(null);
    const limited = limitedFetch({
      fetch,
      cost: () => 6,
      rateLimit: {limit: 10, interval: 1000, weighted: true},
    });
    const results = [limited(url), limited(url)].map(track);
    await advance(2000);
    expect(results.map(each => each.at)).toEqual([0, 1000]);
    for (const name of ['key', 'cost'])
      await expect(limitedFetch({fetch, [name]: () => true})(url)).rejects.toThrow(`\`${name}()\``);
    expect(() => limitedFetch(5)).toThrow('`options`');
  });
});
