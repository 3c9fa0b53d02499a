import {TaskAbortedError, TaskTimeoutError} from '../../src';
import {ensureOk, HttpError, isTransient, retryAfter} from '../../src/http';
import {advance, track, useFakeTimers} from '../helpers';

useFakeTimers();
const NOW = Date.UTC(2030, 0, 1);
beforeEach(() => jest.setSystemTime(NOW));

test.each([
  [{'Retry-After': '2'}, 2000],
  [{'retry-after': ['0.25']}, 250],
  [{'retry-after': 0}, 0],
  [{'retry-after': '2', 'retry-after-ms': '20'}, 20],
  [{'retry-after': '2', 'retry-after-ms': 'soon'}, 2000],
  [{'retry-after': 'Tue, 01 Jan 2030 00:00:05 GMT'}, 5000],
  [{'retry-after': 'Tuesday, 01-Jan-30 00:00:05 GMT'}, 5000],
  [{'retry-after': 'Tue Jan  1 00:00:05 2030'}, 5000],
  [{'retry-after': 'Mon, 31 Dec 2029 23:59:00 GMT'}, 0],
  [{'retry-after': 'Tue, 01 Jan 2030 03:00:05 GMT', date: 'Tue, 01 Jan 2030 03:00:00 GMT'}, 5000],
  [{'x-ratelimit-remaining-tokens': '0', 'x-ratelimit-reset-tokens': '1m30.5s'}, 90_500],
  [
    {
      'x-ratelimit-remaining-requests': '0',
      'x-ratelimit-reset-requests': '20ms',
      'x-ratelimit-remaining-tokens': '5',
      'x-ratelimit-reset-tokens': '6m',
    },
    20,
  ],
  [
    {
      'anthropic-ratelimit-output-tokens-remaining': '0',
      'anthropic-ratelimit-output-tokens-reset': '2030-01-01T00:00:07Z',
    },
    7000,
  ],
  [{'x-ratelimit-remaining': '0', 'x-ratelimit-reset': `${NOW / 1000 + 60}`}, 60_000],
  [{'x-ratelimit-remaining': '0', 'x-ratelimit-reset': `${NOW + 60}`}, 60],
  [
    {
      'x-ratelimit-remaining': '0',
      'x-ratelimit-reset': `${NOW / 1000 + 9}`,
      'x-ratelimit-reset-after': '1.5',
    },
    1500,
  ],
  [{'ratelimit-remaining': '0', 'ratelimit-reset': '30'}, 30_000],
  [{ratelimit: '"day";r=7;t=999, "default";r=0;t=30'}, 30_000],
  [{ratelimit: 'limit=10, remaining=0, reset=4'}, 4000],
  [{'x-ratelimit-remaining': '1', 'x-ratelimit-reset': '60'}, undefined],
  ...['', '-5', 'soon', '5 apples', 'May 5', '1e3', '0x10', 'Infinity', '9'.repeat(400)].map(
    text => [{'retry-after': text}, undefined],
  ),
])('retryAfter of %j is %p', (headers, ms) => {
  const shapes = [
    {status: 429, headers},
    {statusCode: 429, responseHeaders: headers},
    {$metadata: {httpStatusCode: 429}, $response: {headers}},
    new Error('wrapped', {cause: {response: {status: 429, headers}}}),
    new Response('', {status: 429, headers}),
  ];
  expect(shapes.map(retryAfter)).toEqual(shapes.map(() => ms));
});

const circular = new Error('circular');
circular.cause = circular;

test.each([
  ...[408, 429, 500, 502, 503, 504, 529].map(status => [{status}, true]),
  ...[301, 400, 401, 403, 404, 409, 501].map(status => [{status}, false]),
  [{status: 403, headers: {'x-ratelimit-remaining': '0'}}, true],
  [{status: 403, headers: {'retry-after': '5'}}, true],
  [{status: 400, headers: {'x-should-retry': 'true'}}, true],
  [{status: 503, headers: {'x-should-retry': 'false'}}, false],
  [{status: 429, headers: {'retry-after': '3600'}}, true],
  [{status: 429, headers: {'retry-after': '3601'}}, false],
  [{status: 429, code: 'insufficient_quota'}, false],
  [{name: 'ThrottlingException', $metadata: {httpStatusCode: 400}}, true],
  [new TaskTimeoutError(5), true],
  [new TaskAbortedError(undefined, {cause: new TaskTimeoutError(5)}), false],
  [new TypeError('Failed to fetch'), true],
  [new TypeError('fetch failed', {cause: new AggregateError([{code: 'ECONNREFUSED'}])}), true],
  [new TypeError('fetch failed', {cause: {code: 'ENOTFOUND'}}), false],
  [new TypeError('x is not a function'), false],
  [{code: 'ENOENT', status: 1}, false],
  ...[undefined, null, 'text', 429].map(value => [value, false]),
])('isTransient of %j is %p', (error, expected) => expect(isTransient(error)).toBe(expected));

test('an error that is its own cause is read to the end', () => {
  expect([isTransient(circular), retryAfter(circular)]).toEqual([false, undefined]);
});

describe('ensureOk', () => {
  test('passes a good response on, unread', async () => {
    const response = new Response('fine');
    expect([await ensureOk(response), response.bodyUsed]).toEqual([response, false]);
  });

  test('keeps the query and credentials out of its message', () => {
    const url = 'https://me:secret@example.com/a?key=secret#secret';
    expect(new HttpError({status: 500, url, headers: new Headers()}).message).toBe(
      'HTTP 500 from https://example.com/a',
    );
  });

  test.each([
    ['endless', stream => stream.enqueue(Buffer.from('x'.repeat(700))), 'x'.repeat(2000)],
    ['stalled', () => new Promise(() => {}), ''],
  ])('cancels a body that is %s', async (_, pull, body) => {
    const cancel = jest.fn();
    const view = track(ensureOk(new Response(new ReadableStream({pull, cancel}), {status: 503})));
    await advance(1000);
    expect(view.value).toMatchObject({name: 'HttpError', status: 503, body});
    expect([cancel.mock.calls.length, jest.getTimerCount()]).toEqual([1, 0]);
  });

  test('names what is not a response', () => expect(ensureOk({})).rejects.toThrow('`response`'));
});
