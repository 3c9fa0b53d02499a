// `limitedFetch` where somebody waits for the answer, against the real proxies, limiters and clients.
import express from 'express';
import {rateLimit} from 'express-rate-limit';
import {http, HttpResponse} from 'msw';
import {setupServer} from 'msw/node';
import nodeFetch from 'node-fetch';
import assert from 'node:assert/strict';
import {spawn} from 'node:child_process';
import {once} from 'node:events';
import {mkdtempSync, rmSync, writeFileSync} from 'node:fs';
import {tmpdir} from 'node:os';
import {join} from 'node:path';
import {text} from 'node:stream/consumers';
import {describe, test} from 'node:test';
import {setTimeout as sleep} from 'node:timers/promises';
import {Octokit} from 'octokit';
import OpenAI from 'openai';
import {limitedFetch} from 'superqueue/http';
import {listen} from './fake-models.mjs';

const POST = {method: 'POST', body: 'pay'};
const times = (count, make) => Promise.all(Array.from({length: count}, (_, n) => make(n)));
const statusOf = async promise => {
  const response = await promise;
  return (await response.arrayBuffer(), response.status);
};

async function serve(t, handler) {
  const {origin, close} = await listen(handler);
  t.after(close);
  return origin;
}

async function closedOrigin() {
  const {origin, close} = await listen(() => {});
  await close();
  return origin;
}

async function secondsOf(work) {
  const begun = performance.now();
  await work();
  return (performance.now() - begun) / 1000;
}

describe('nothing is done twice', () => {
  test('behind nginx, whose error_page answers 503', async t => {
    const done = [];
    const backend = await serve(t, request => (done.push(request.method), request.destroy()));
    const [origin, folder] = [await closedOrigin(), mkdtempSync(join(tmpdir(), 'nginx-'))];
    const paths = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'];
    writeFileSync(
      join(folder, 'nginx.conf'),
      `daemon off; master_process off; pid ${folder}/pid; events {}
      http { access_log off; ${paths.map(name => `${name}_temp_path ${folder};`).join(' ')}
        server { listen ${new URL(origin).host}; error_page 502 =503 @sorry;
          location / { proxy_pass ${backend}; } location /up { return 204; } location @sorry { return 503; } } }`,
    );
    const options = ['-p', folder, '-e', '/dev/null', '-c', join(folder, 'nginx.conf')];
    const nginx = spawn('nginx', options, {stdio: 'ignore'});
    t.after(() => (nginx.kill(), rmSync(folder, {recursive: true})));
    await once(nginx, 'spawn');
    await limitedFetch()(`${origin}/up`);
    const fetch = limitedFetch({retries: 2});
    assert.deepEqual(
      [await statusOf(fetch(origin, POST)), await statusOf(fetch(origin))],
      [503, 503],
    );
    assert.deepEqual(done, ['POST', 'GET', 'GET', 'GET']);
  });

  for (const [name, send] of Object.entries({fetch, 'node-fetch': nodeFetch})) {
    test(`after a redirect to an address that refuses connections, with ${name}`, async t => {
      const options = {fetch: send, retries: 2};
      let done = 0;
      const origin = await serve(
        t,
        (_, response) => (done++, response.writeHead(303, {location}).end()),
      );
      // Only now, or the system might give the server that same port.
      const location = await closedOrigin();
      await assert.rejects(limitedFetch(options)(origin, POST));
      assert.equal(done, 1);
      const limited = limitedFetch(options);
      await assert.rejects(limited(`${location}/a?b#c`, POST));
      assert.equal(limited.scheduler.stats.retries, 2);
    });
  }

  test('after a redirect to the same server, which has gone', async () => {
    const {origin, close} = await listen((_, response) => {
      response.writeHead(303, {location: '/receipt', connection: 'close'}).end();
      response.socket.server.close();
    });
    const limited = limitedFetch({retries: 2});
    await assert.rejects(limited(`${origin}/pay`, POST));
    assert.equal(limited.scheduler.stats.retries, 0);
    close();
  });
});

describe('express-rate-limit', {concurrency: 2}, () => {
  const limiter = (limit, windowMs, standardHeaders, more) =>
    rateLimit({limit, windowMs, standardHeaders, legacyHeaders: !standardHeaders, ...more});
  const slowly = (request, response) =>
    setTimeout(() => response.send('ok'), 40 + ((request.query.n * 37) % 81));

  for (const style of [false, 'draft-8']) {
    const name = style || 'its default headers';

    test(`a limit on logins holds no other route, with ${name}`, async t => {
      const app = express().use('/login', limiter(5, 900_000, style));
      const origin = await serve(
        t,
        app.use((_, response) => response.send('ok')),
      );
      const fetch = limitedFetch({maxWait: 3000});
      for (let n = 0; n < 5; n++) await statusOf(fetch(`${origin}/login`, POST));
      const sixth = assert.rejects(fetch(`${origin}/login`, POST), {name: 'TaskExpiredError'});
      await times(50, n => statusOf(fetch(`${origin}/items/${n}`, n % 2 ? POST : {})));
      await sixth;
    });

    for (const [count, limit, windowMs, mostSeconds] of [
      [100, 100, 900_000, 4],
      [60, 100, 60_000, 4],
      [160, 40, 4000, style ? 15 : 18],
    ]) {
      test(`${count} calls under ${limit} in ${windowMs} ms, with ${name}`, async t => {
        const origin = await serve(t, express().use(limiter(limit, windowMs, style), slowly));
        const fetch = limitedFetch({maxWait: 30_000});
        const seconds = await secondsOf(() =>
          times(count, n => statusOf(fetch(`${origin}/?n=${n}`))),
        );
        t.diagnostic(`${seconds.toFixed(1)} s`);
        assert.deepEqual([fetch.scheduler.stats.retries, seconds < mostSeconds], [0, true]);
      });
    }
  }

  test('one partition that is used up holds no other', async t => {
    const keyGenerator = request => request.headers.authorization;
    const app = express().use(limiter(3, 900_000, 'draft-8', {keyGenerator}));
    const origin = await serve(
      t,
      app.use((_, response) => response.send('ok')),
    );
    const fetch = limitedFetch({maxWait: 2000});
    const as = authorization => statusOf(fetch(origin, {headers: {authorization}}));
    for (const name of 'aaabbbccc') assert.equal(await as(name), 200);
    await times(3, n => assert.rejects(as('abc'[n]), {name: 'TaskExpiredError'}));
  });
});

test('octokit: while a search waits, requests for core go', async t => {
  const left = {search: 2, core: 5000};
  const origin = await serve(t, (request, response) => {
    const resource = request.url.startsWith('/search') ? 'search' : 'core';
    response.writeHead(left[resource] > 0 ? 200 : 403, {
      'x-ratelimit-limit': resource === 'search' ? 2 : 5000,
      'x-ratelimit-remaining': Math.max(0, --left[resource]),
      'x-ratelimit-reset': Math.ceil(Date.now() / 1000) + 60,
      'x-ratelimit-resource': resource,
    });
    response.end();
  });
  const fetch = limitedFetch({maxWait: 10_000});
  const quiet = {throttle: {enabled: false}, retry: {enabled: false}, log: {error() {}}};
  const {rest} = new Octokit({baseUrl: origin, auth: 'none', request: {fetch}, ...quiet});
  for (const q of 'ab') await rest.search.repos({q});
  const search = assert.rejects(rest.search.repos({q: 'c'}));
  await times(20, n => rest.repos.get({owner: 'o', repo: `r${n}`}));
  assert.deepEqual([left, fetch.scheduler.size], [{search: 0, core: 4980}, 1]);
  await fetch.scheduler.close({abort: true});
  await search;
});

describe('openai, with its own retries, against a server that always refuses', () => {
  async function sendsWith(t, options) {
    let sends = 0;
    const origin = await serve(t, (_, response) => (sends++, response.writeHead(429).end('{}')));
    const openai = new OpenAI({baseURL: origin, apiKey: 'none', fetch: limitedFetch(options)});
    await assert.rejects(openai.embeddings.create({model: 'm', input: 'a'}), {status: 429});
    return sends;
  }

  test('sends twelve at most', async t =>
    assert.equal(await sendsWith(t, {retryDelay: 1, pace: undefined}), 11));

  test('gives up within seconds with maxRetryTime', async t =>
    assert.ok((await secondsOf(() => sendsWith(t, {maxRetryTime: 1000}))) < 8));
});

test('as the global fetch, it works when msw or a framework wraps it afterwards', async t => {
  const origin = await serve(t, (_, response) => response.end('real'));
  const original = globalThis.fetch;
  t.after(() => (globalThis.fetch = original));
  const limited = (globalThis.fetch = limitedFetch({concurrency: 1}));
  const answer = async path => (await fetch(`${origin}${path}`)).text();
  globalThis.fetch = async (...args) => (await sleep(1), limited(new Request(...args)));
  assert.deepEqual(await times(3, () => answer('/')), ['real', 'real', 'real']);
  const msw = setupServer(http.get(`${origin}/mock`, () => HttpResponse.text('mock')));
  msw.listen({onUnhandledRequest: 'bypass'});
  assert.deepEqual([await answer('/mock'), await answer('/')], ['mock', 'real']);
  assert.equal(await (await limited(`${origin}/mock`)).text(), 'mock');
  msw.close();
});

test('node-fetch: the slot and an abort cover the body, which is still a Node stream', async t => {
  const [opened, closed] = [[], []];
  const origin = await serve(t, (request, response) => {
    opened.push(request.url);
    response.on('close', () => closed.push(request.url)).write('{"a":');
    if (request.url !== '/endless') response.end('1}');
  });
  const fetch = limitedFetch({fetch: nodeFetch, concurrency: 1});
  const controller = new AbortController();
  const endless = await fetch(`${origin}/endless`, {signal: controller.signal});
  const [body, next] = [endless.text(), fetch(`${origin}/next`)];
  await sleep(200);
  assert.deepEqual(opened, ['/endless']);
  controller.abort();
  await assert.rejects(body);
  const response = await next;
  assert.deepEqual([await response.clone().json(), await text(response.body)], [{a: 1}, '{"a":1}']);
  assert.deepEqual([response.url, closed.includes('/endless')], [`${origin}/next`, true]);
});

for (const [megabytes, sends] of [
  [1, 3],
  [15, 3],
  [40, 1],
]) {
  test(`an upload of ${megabytes} MB in a Request is sent ${sends} times`, async t => {
    const [lengths, length] = [[], megabytes * 2 ** 20];
    const origin = await serve(t, async (request, response) => {
      lengths.push([Number(request.headers['content-length']), (await text(request)).length]);
      response.writeHead(429).end();
    });
    const request = new Request(origin, {method: 'PUT', body: new Uint8Array(length)});
    assert.equal(await statusOf(limitedFetch({retries: 2, retryDelay: 1})(request)), 429);
    assert.deepEqual(lengths, Array(sends).fill([length, length]));
  });
}

test('the dispatcher of a Request is used', async t => {
  const origin = await serve(t, (_, response) => response.end());
  await statusOf(fetch(origin));
  const usual = globalThis[Symbol.for('undici.globalDispatcher.1')];
  let count = 0;
  const dispatcher = {dispatch: (...args) => (count++, usual.dispatch(...args))};
  for (const init of [{}, POST])
    await statusOf(limitedFetch()(new Request(origin, {...init, dispatcher})));
  assert.equal(count, 2);
});
