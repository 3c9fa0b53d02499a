import axios from 'axios';
import {once} from 'node:events';
import {createServer} from 'node:http';
import OpenAI from 'openai';
import {isTransient, retryAfter} from '../../src/http';
import {packError, unpack} from '../../src/remote/envelope';

const server = createServer((request, response) => {
  const [, status, code] = request.url.split('/');
  const headers = {'content-type': 'application/json', 'retry-after': '7'};
  if (status !== 'hang')
    response.writeHead(Number(status), headers).end(JSON.stringify({error: {code}}));
});
beforeAll(() => once(server.listen(0, '127.0.0.1'), 'listening'));
afterAll(() => server.close().closeAllConnections());

const url = path => `http://127.0.0.1:${server.address().port}/${path}`;
const openai = path =>
  new OpenAI({
    baseURL: url(path),
    apiKey: 'none',
    maxRetries: 0,
    timeout: path === 'hang' ? 50 : 9000,
  }).models.list();
const hidden = (error, key, value) => Promise.reject(Object.defineProperty(error, key, {value}));

test.each([
  ['openai’s timeout', () => openai('hang'), true, undefined],
  ['openai’s 429', () => openai('429/slow'), true, 7000],
  ['openai’s spent quota', () => openai('429/insufficient_quota'), false, 7000],
  ['axios’s spent quota', () => axios(url('429/insufficient_quota')), false, 7000],
  ['axios’s 503', () => axios(url('503/busy')), true, 7000],
  [
    'DynamoDB’s throttling',
    () =>
      hidden(
        Object.assign(new Error(), {name: 'ThrottlingException', $metadata: {httpStatusCode: 400}}),
        '$response',
        {statusCode: 400, headers: {'retry-after': '2'}, body: server},
      ),
    true,
    2000,
  ],
  [
    'one of several addresses refusing',
    () => Promise.reject(new AggregateError([Object.assign(new Error(), {code: 'ECONNREFUSED'})])),
    true,
    undefined,
  ],
])('%s means the same on both sides of remote', async (_, fail, ...expected) => {
  const error = await fail().catch(error => error);
  const crossed = await (async () => unpack(packError(error, 1e5)))().catch(error => error);
  expect([error, crossed].map(each => [isTransient(each), retryAfter(each)])).toEqual([
    expected,
    expected,
  ]);
});
