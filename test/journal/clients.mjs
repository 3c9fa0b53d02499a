// What a journal and `remote` keep of real clients' errors and streams. It runs outside Jest, as most are ES modules.
import assert from 'node:assert/strict';
import {once} from 'node:events';
import {createReadStream} from 'node:fs';
import {createServer, get} from 'node:http';
import {Readable} from 'node:stream';
import {after, test} from 'node:test';
import {inspect} from 'node:util';
import Anthropic from '@anthropic-ai/sdk';
import axios from 'axios';
import {buildSync} from 'esbuild';
import got from 'got';
import ky from 'ky';
import {Octokit} from 'octokit';
import OpenAI from 'openai';
import {map, Superqueue} from 'superqueue';
import {openJournal} from 'superqueue/journal';

const {outputFiles} = buildSync({
  entryPoints: ['src/remote/envelope.ts'],
  bundle: true,
  platform: 'node',
  format: 'esm',
  write: false,
});
const {packError, packValue, unpack} = await import(
  `data:text/javascript,${encodeURIComponent(outputFiles[0].text)}`
);

const server = createServer((request, response) => {
  if (request.url.startsWith('/reset')) return request.socket.destroy();
  response.writeHead(request.url.startsWith('/ok') ? 200 : 400, {
    'content-type': 'application/json',
    'x-ratelimit-remaining-tokens': '7',
    'set-cookie': `session=${SECRET}`,
  });
  response.end('{"error": {"password": "too short"}}');
}).listen(0, '127.0.0.1');
await once(server, 'listening');
after(() => server.close().closeAllConnections());
const host = `127.0.0.1:${server.address().port}`;

const journal = await openJournal(':memory:');
let ids = 0;
const record = async value =>
  (await map([ids++], () => value, {journal, name: 'n', id: n => n}))[0];

const SECRET = 'hunter2';
const headers = {
  Authorization: `Bearer ${SECRET}`,
  Cookie: `session=${SECRET}`,
  'X-Api-Key': SECRET,
  'Private-Token': SECRET,
};
const login = {username: SECRET, password: SECRET};
const body = {client_secret: SECRET};
const withUser = url => url.replace('//', `//${SECRET}:${SECRET}@`);
const sdk = baseURL => ({baseURL, apiKey: SECRET, defaultHeaders: headers, maxRetries: 0});
const noRetries = {retry: {limit: 0}};
const chat = {model: 'm', messages: [], max_tokens: 1};

const requests = {
  ky: url => ky.post(`${url}?key=${SECRET}`, {headers, json: body, searchParams: body}),
  'ky, with a list of headers': url => ky.post(url, {headers: Object.entries(headers)}),
  axios: url =>
    axios.post(url, body, {headers, auth: login, params: {api_key: SECRET}, proxy: false}),
  'axios, with a user in the URL': url =>
    axios.post(withUser(url), new URLSearchParams(body), {proxy: false}),
  'axios over fetch': url => axios.get(url, {headers, adapter: 'fetch'}),
  got: url =>
    got.post(url, {headers, ...login, form: body, searchParams: {token: SECRET}, ...noRetries}),
  'got, with a user in the URL': url => got.post(withUser(url), {json: body, ...noRetries}),
  octokit: baseUrl =>
    new Octokit({
      baseUrl,
      auth: SECRET,
      retry: {enabled: false},
      throttle: {enabled: false},
    }).request('POST /a', {headers, ...body}),
  openai: url => new OpenAI(sdk(url)).chat.completions.create(chat),
  anthropic: url => new Anthropic(sdk(url)).messages.create(chat),
  'fetch, with a user in the URL': url => fetch(withUser(url)),
  'node:http': url =>
    new Promise((_, reject) => {
      const fail = fields => reject(Object.assign(new Error('failed'), {request, ...fields}));
      const options = {headers: Object.entries({host, ...headers}).flat(), auth: `a:${SECRET}`};
      const request = get(url, options, response => fail({response: response.resume(), options}));
      request.on('error', cause => fail({cause, url: new URL(withUser(url))}));
    }),
};

function assertClean(value) {
  const all = {depth: null, showHidden: true, maxStringLength: null, maxArrayLength: null};
  const leaks = inspect(value, all)
    .split('\n')
    .filter(line => line.includes(SECRET) || line.includes(btoa(SECRET).slice(0, 8)));
  assert.deepEqual(leaks, []);
}

function send(error) {
  try {
    unpack(packError(error, 1e6));
  } catch (arrived) {
    return arrived;
  }
}

for (const [name, request] of Object.entries(requests))
  for (const path of ['refused', 'reset'])
    test(`no credential is recorded or sent: ${name}, ${path}`, async () => {
      const error = await request(`http://${host}/${path}`).then(assert.fail, error => error);
      const copies = [
        (await record({error})).error,
        unpack(packValue('result', {error}, 1e6)).error,
        send(error),
        send(new Error('wrapped', {cause: error})).cause,
      ];
      for (const copy of copies) {
        assert.equal(copy.name, error.name);
        assertClean(copy);
      }
    });

test('an error keeps its response, and the rest of its request', async () => {
  const error = await requests.axios(`http://${host}/refused`).catch(error => error);
  const kept = await record(error);
  assert.equal(kept.config.url, `http://${host}/refused`);
  for (const {response} of [kept, send(error)]) {
    assert.deepEqual(response.data, {error: {password: 'too short'}});
    assert.equal(response.headers['x-ratelimit-remaining-tokens'], '7');
  }
});

test('a message loses only the credentials in its URLs', async () => {
  const error = new Error(
    'key=a failed at https://me:pw@b.example/c?page=2&api_key=d for e@f.example',
  );
  for (const {message} of [await record(error), send(error)])
    assert.equal(
      message,
      'key=a failed at https://b.example/c?page=2&api_key=REDACTED for e@f.example',
    );
});

test('credentials outside an error are the program’s own data', async () => {
  const value = {config: {headers, ...login}, url: new URL(withUser('http://a/?key=1'))};
  assert.deepEqual(await record(value), value);
  assert.deepEqual(unpack(packValue('input', value, 1e6)), value);
});

const streams = {
  openai: () =>
    new OpenAI(sdk(`http://${host}/ok`)).chat.completions.create({...chat, stream: true}),
  'anthropic’s helper': () =>
    new Anthropic(sdk(`http://${host}/ok`)).messages.stream(chat).on('error', () => {}),
  'octokit’s pages': () => new Octokit({baseUrl: `http://${host}/ok`}).paginate.iterator('GET /a'),
  'a file': () => createReadStream(new URL(import.meta.url)),
  'a Readable': () => Readable.from([1]),
  'a response of node:http': async () => (await once(get(`http://${host}/ok`), 'response'))[0],
  'a Superqueue': () => Superqueue.from([1]),
  'an async generator': async function* () {},
};

for (const [name, open] of Object.entries(streams))
  test(`a stream is refused, with the advice to read it first: ${name}`, async () => {
    const stream = await open();
    for (const [result, message] of [
      [stream, /It is a stream .* Read it first/],
      [{list: [stream]}, /`list\.0` is a stream .* Read it first/],
    ]) {
      await assert.rejects(record(result), {
        name: 'JournalError',
        code: 'ERR_JOURNAL_UNSTORABLE',
        message,
      });
      assert.throws(() => packValue('result', result, 1e6), {
        code: 'ERR_REMOTE_UNSENDABLE',
        message,
      });
    }
  });

test('a page of results is data, though it can be iterated', async () => {
  class Page {
    items = [1];
    async *[Symbol.asyncIterator]() {}
  }
  assert.deepEqual(await record(new Page()), {items: [1]});
});
