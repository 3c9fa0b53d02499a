// Real clients through `limitedFetch`, with that one option changed.
import {ChatOpenAI} from '@langchain/openai';
import {embedMany} from 'ai';
import axios from 'axios';
import ky from 'ky-2';
import assert from 'node:assert/strict';
import {text} from 'node:stream/consumers';
import {describe, test} from 'node:test';
import {setTimeout as sleep} from 'node:timers/promises';
import {Octokit} from 'octokit';
import {limitedFetch} from 'superqueue/http';
import {listen, startModels, wordsFor} from './fake-models.mjs';
import {join, provider, sdks} from './sdks.mjs';

const range = size => Array.from({length: size}, (_, n) => n);
const outcomeOf = promise =>
  promise.then(
    value => ({value}),
    error => ({
      class: error.constructor.name,
      name: error.name,
      status: error.status ?? error.statusCode ?? error.response?.status,
      message: error.message,
    }),
  );

const streaming = {
  ...sdks,
  langchain(origin, {fetch, timeout} = {}) {
    const model = new ChatOpenAI({
      model: 'm',
      apiKey: 'none',
      maxRetries: 0,
      timeout,
      configuration: {baseURL: `${origin}/v1`, fetch},
    });
    return (prompt, signal) => join(model.stream(prompt, {signal}), chunk => chunk.content);
  },
};

for (const [name, create] of Object.entries(streaming)) {
  describe(name, () => {
    test('streams are whole, keep to the limit, and outlast pushback', async t => {
      let calls = 0;
      const models = await startModels({trouble: () => (++calls % 9 === 0 ? 429 : undefined)});
      t.after(models.close);
      const fetch = limitedFetch({concurrency: 3});
      const ask = create(models.origin, {fetch});
      assert.deepEqual(
        await Promise.all(range(20).map(n => ask(`p${n}`))),
        range(20).map(n => wordsFor(`p${n}`).join('')),
      );
      await fetch.scheduler.onIdle();
      assert.deepEqual([models.counts.peak, fetch.scheduler.stats.retries], [3, 2]);
    });

    test('errors, aborts and timeouts reach the caller as they do without it', async t => {
      const models = await startModels({trouble: prompt => Number(prompt) || prompt});
      t.after(models.close);
      const fetch = limitedFetch({retries: 1, retryDelay: 1, pace: undefined});
      const abortIn = ms => {
        const controller = new AbortController();
        setTimeout(() => controller.abort(), ms);
        return controller.signal;
      };
      const outcomes = async options => {
        const ask = create(models.origin, options);
        const hasty =
          name === 'ai'
            ? ask('hang', AbortSignal.timeout(200))
            : create(models.origin, {...options, timeout: 200})('hang');
        return Promise.all(
          [
            ask('400'),
            ask('429'),
            ask('500'),
            ask('cut'),
            ask('hang', abortIn(300)),
            ask('stall', abortIn(300)),
            hasty,
          ].map(outcomeOf),
        );
      };
      assert.deepEqual(await outcomes({fetch}), await outcomes({}));
      await fetch.scheduler.onIdle();
    });
  });
}

test('each request of embedMany passes through the limit', async t => {
  const models = await startModels();
  t.after(models.close);
  const model = provider(models.origin, limitedFetch({concurrency: 2})).embedding('m');
  const {embeddings} = await embedMany({model, values: range(12_000).map(String)});
  assert.deepEqual(
    [embeddings.flat(), models.counts.peak, models.counts.requests],
    [range(12_000), 2, 6],
  );
});

test('a refused page of octokit’s paginate is asked for again, and no other', async t => {
  const asked = [];
  const {origin, close} = await listen((request, response) => {
    const page = Number(new URL(request.url, origin).searchParams.get('page') ?? 1);
    const headers = {'content-type': 'application/json'};
    if (request.url.includes('missing'))
      return response.writeHead(404, headers).end('{"message": "Not Found"}');
    if (asked.push(page) === 3)
      return response.writeHead(403, {...headers, 'retry-after': '0.05'}).end('{}');
    if (page < 4) headers.link = `<${origin}/items?page=${page + 1}>; rel="next"`;
    response.writeHead(200, headers).end(`[${page}]`);
  });
  t.after(close);
  const create = request =>
    new Octokit({baseUrl: origin, auth: 'none', request, log: {error() {}}});
  const octokit = create({fetch: limitedFetch()});
  assert.deepEqual(
    [await octokit.paginate('GET /items'), asked],
    [
      [1, 2, 3, 4],
      [1, 2, 3, 3, 4],
    ],
  );
  assert.equal((await octokit.request('GET /items')).url, `${origin}/items`);
  assert.deepEqual(
    await outcomeOf(octokit.request('GET /missing')),
    await outcomeOf(create({}).request('GET /missing')),
  );
});

const plain = {
  ky: (fetch, url, options) =>
    ky.post(url, {...(fetch && {fetch}), json: {a: 1}, retry: 0, ...options}).json(),
  axios: (fetch, url, options) =>
    axios.post(url, {a: 1}, {adapter: 'fetch', env: {fetch}, ...options}).then(({data}) => data),
};

for (const [name, post] of Object.entries(plain)) {
  test(`${name} has its body sent again after pushback, and keeps its own errors`, async t => {
    let [calls, open, peak] = [0, 0, 0];
    const {origin, close} = await listen(async (request, response) => {
      const body = await text(request);
      if (request.url === '/hang') return;
      const status = Number(request.url.slice(1)) || (++calls % 5 === 0 ? 429 : 200);
      peak = Math.max(peak, ++open);
      await sleep(10);
      open--;
      response.writeHead(status, {'content-type': 'application/json'}).end(body);
    });
    t.after(close);
    const fetch = limitedFetch({concurrency: 2, retryDelay: 1});
    assert.deepEqual(
      [await Promise.all(range(10).map(() => post(fetch, origin))), peak],
      [Array(10).fill({a: 1}), 2],
    );
    const outcomes = through =>
      Promise.all(
        [
          post(through, `${origin}/404`),
          post(through, `${origin}/500`),
          post(through, `${origin}/hang`, {timeout: 100}),
          post(through, `${origin}/hang`, {signal: AbortSignal.timeout(100)}),
        ].map(outcomeOf),
      );
    assert.deepEqual(await outcomes(fetch), await outcomes(undefined));
    await fetch.scheduler.onIdle();
  });
}
