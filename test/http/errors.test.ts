import {httpOptions, isTransient, retryAfter} from '../../src/http';
import {pushback, verdictOf} from '../../src/http/transient';
import {boom} from '../helpers';

const caused = (code, name = 'Error') =>
  Object.assign(new Error('failed', {cause: {code}}), {name});
const google = body => ({status: body.code, message: JSON.stringify({error: body})});
const RETRY_INFO = {code: 429, details: [{'@type': 'google.rpc.RetryInfo', retryDelay: '45s'}]};

test.each([
  [
    'overloaded_error in a stream',
    {error: {type: 'error', error: {type: 'overloaded_error'}}},
    'busy',
  ],
  [
    'rate_limit_error in a stream',
    {error: {type: 'error', error: {type: 'rate_limit_error'}}},
    'limit',
  ],
  ['api_error in a stream', {status: 200, error: {type: 'api_error'}}, 'transient'],
  ['server_error in a stream', {type: 'server_error'}, 'transient'],
  ['api_error with a 400', {status: 400, error: {type: 'api_error'}}, 'permanent'],
  ['a body cut short', caused('UND_ERR_RES_CONTENT_LENGTH_MISMATCH'), 'transient'],
  ['a damaged TLS record', caused('ERR_SSL_DECRYPTION_FAILED_OR_BAD_RECORD_MAC'), 'transient'],
  ['the wrong protocol', caused('ERR_SSL_WRONG_VERSION_NUMBER', 'APIConnectionError'), 'permanent'],
  [
    'an unverified certificate',
    caused('UNABLE_TO_VERIFY_LEAF_SIGNATURE', 'APIConnectionError'),
    'permanent',
  ],
  ['an unknown host through octokit', {status: 500, cause: {code: 'ENOTFOUND'}}, 'permanent'],
  ['a server that names a certificate', {status: 502, body: '{"code": "SSL_ERROR"}'}, 'transient'],
  ...[520, 521, 522, 523, 524].map(status => [`Cloudflare's ${status}`, {status}, 'transient']),
  ['Cloudflare’s 525', {status: 525}, 'permanent'],
  [
    'S3’s timeout in its SDK',
    {name: 'RequestTimeout', $metadata: {httpStatusCode: 400}},
    'transient',
  ],
  [
    'S3’s timeout as XML',
    {status: 400, body: '<Error><Code>RequestTimeout</Code></Error>'},
    'transient',
  ],
  [
    'a secondary limit',
    {status: 403, response: {data: {message: 'a secondary rate limit'}}},
    'limit',
  ],
  ['Google’s 403 as text', google({code: 403, errors: [{reason: 'rateLimitExceeded'}]}), 'limit'],
  [
    'Google’s 403',
    {status: 403, response: {data: {error: {errors: [{reason: 'userRateLimitExceeded'}]}}}},
    'limit',
  ],
  ['Google’s other 403', google({code: 403, errors: [{reason: 'forbidden'}]}), 'permanent'],
  [
    'GraphQL’s limit',
    {name: 'GraphqlResponseError', headers: {}, errors: [{type: 'RATE_LIMITED'}]},
    'limit',
  ],
  [
    'a request that can never fit',
    {status: 429, message: '429 Request too large for gpt'},
    'permanent',
  ],
  ['an abort through octokit', {name: 'AbortError', status: 500}, 'permanent'],
  ['a timeout through octokit', {status: 500, cause: {name: 'TimeoutError'}}, 'transient'],
  ['a refused connection', caused('ECONNREFUSED'), 'unsent'],
])('%s', (_, error, verdict) => {
  expect([verdictOf(error), isTransient(error)]).toEqual([verdict, verdict !== 'permanent']);
});

test.each([
  [google(RETRY_INFO), 45_000],
  [{status: 429, response: {data: {error: RETRY_INFO}}}, 45_000],
  [{status: 429, body: JSON.stringify(RETRY_INFO), headers: {'retry-after': 2}}, 2000],
  [{status: 403, body: 'You have exceeded a secondary rate limit'}, 60_000],
  [{status: 403, body: 'secondary rate limit', headers: {'retry-after': 5}}, 5000],
])('the wait of %j is %d', (error, ms) => expect(retryAfter(error)).toBe(ms));

test('without a hint, the retries of a 429 outlast a minute', () => {
  const {retries, retryDelay} = httpOptions();
  const random = jest.spyOn(Math, 'random').mockReturnValue(0);
  const total = error =>
    Array.from({length: retries}, (_, i) => retryDelay(i + 1, error)).reduce((a, b) => a + b);
  expect([total({status: 429}) > 60_000, total({status: 500})]).toEqual([true, 12_750]);
  random.mockRestore();
});

describe('what is known of errors without a status', () => {
  const words = text => text.trim().split(/\s+/);
  const rows = (verdict, list) => list.map(each => [each, verdict]);
  /** As the SDKs of OpenAI and Anthropic wrap whatever `fetch` throws. */
  class APIConnectionError extends Error {}
  const wrapped = cause => new APIConnectionError('Connection error.', {cause});

  test.each([
    ...rows('unsent', words('ECONNREFUSED EAI_AGAIN UND_ERR_CONNECT_TIMEOUT ConnectionRefused')),
    ...rows(
      'transient',
      words(`
      ECONNRESET ECONNABORTED ETIMEDOUT EPIPE ConnectionClosed ENETUNREACH ENETDOWN EHOSTUNREACH EHOSTDOWN
      UND_ERR_SOCKET UND_ERR_HEADERS_TIMEOUT UND_ERR_BODY_TIMEOUT ERR_HTTP_CONTENT_LENGTH_MISMATCH ERR_NETWORK
      ERR_STREAM_PREMATURE_CLOSE ERR_HTTP2_STREAM_ERROR ERR_HTTP2_GOAWAY_SESSION ERR_REMOTE_LOST
      ERR_REMOTE_UNREACHABLE server_error`),
    ),
    ['rate_limit_exceeded', 'limit'],
  ])('the code %s is %s', (code, verdict) => expect(verdictOf(caused(code))).toBe(verdict));

  test.each([
    ...rows(
      'permanent',
      words(`
      ENOTFOUND ERR_INVALID_URL NOAUTH WRONGPASS NOPERM CERT_HAS_EXPIRED DEPTH_ZERO_SELF_SIGNED_CERT
      ERR_TLS_CERT_ALTNAME_INVALID ERR_SSL_SSLV3_ALERT_HANDSHAKE_FAILURE UNABLE_TO_GET_CRL insufficient_quota`),
    ),
    ...rows('transient', words('EUNKNOWN noCERT SSLish')),
  ])('the code %s in a broken connection is %s', (code, verdict) =>
    expect(verdictOf(wrapped({code}))).toBe(verdict),
  );

  test.each([
    ...rows(
      'transient',
      words(
        'TimeoutError TaskTimeoutError APIConnectionTimeoutError APIConnectionError NetworkError',
      ),
    ),
    ...rows(
      'limit',
      words(
        'TooManyRequestsException RequestLimitExceeded SlowDown ProvisionedThroughputExceededException',
      ),
    ),
    ...rows(
      'permanent',
      words('NotTooManyRequests NoRequestLimitExceeded NoSlowDown NoProvisionedThroughputExceeded'),
    ),
  ])('the name %s is %s', (name, verdict) => expect(verdictOf({name})).toBe(verdict));

  test.each(words('AbortError TaskAbortedError APIUserAbortError CanceledError'))(
    'a connection that was broken by an %s is not tried again',
    name => expect(verdictOf(wrapped({name}))).toBe('permanent'),
  );

  test.each([
    ['connect ETIMEDOUT 192.0.2.1:443', 'unsent'],
    ['error sending request for url (x): client error (Connect): tcp connect error', 'unsent'],
    ['Load failed', 'transient'],
    ['stream has been aborted', 'transient'],
    ['NetworkError when attempting to fetch resource.', 'transient'],
    ['Network request failed', 'transient'],
    ['Network connection lost.', 'transient'],
    ['error sending request for url (x)', 'transient'],
    ['error reading a body from connection', 'transient'],
  ])('the message %j is %s, but not when another error quotes it', (message, verdict) => {
    const quoted = new SyntaxError(`Unexpected token in "${message.slice(0, 45)}"`);
    expect([verdictOf(new TypeError(message)), verdictOf(quoted)]).toEqual([verdict, 'permanent']);
  });
});

describe('finding the reply', () => {
  test.each([
    ['an exit status', {status: 99, cause: {status: 503}}, 'busy'],
    ['a number that is no status', {status: 600, cause: {status: 503}}, 'busy'],
    ['a status as text', {status: '404', cause: {status: 503}}, 'busy'],
    ['the least status', {status: 100, cause: {status: 503}}, 'permanent'],
    [
      'the last of several errors',
      new AggregateError([{status: 404}, {status: 404}, {status: 503}]),
      'busy',
    ],
    ['an object without a class', Object.assign(Object.create(null), {status: 503}), 'busy'],
    [
      'the body of Vercel’s SDK',
      {statusCode: 429, responseBody: '{"code": "insufficient_quota"}'},
      'permanent',
    ],
    ['a spent quota in plain text', {status: 429, body: 'insufficient_quota'}, 'permanent'],
    [
      'a stream that broke after a redirect’s status',
      {status: 300, cause: {code: 'ECONNRESET'}},
      'permanent',
    ],
    ['a 500 that names a certificate', {status: 500, code: 'SSL_ERROR'}, 'transient'],
    ['a 502 that has one as its cause', {status: 502, cause: {code: 'SSL_ERROR'}}, 'transient'],
    ['a 403 with a wait', {status: 403, headers: {'retry-after': 1}}, 'limit'],
    [
      'a 400 that the server wants retried',
      {status: 400, headers: {'x-should-retry': 'true'}},
      'transient',
    ],
  ])('%s', (_, error, verdict) => expect(verdictOf(error)).toBe(verdict));

  test.each([
    [16, true],
    [17, false],
  ])('in a chain of %d causes: %p', (length, isFound) => {
    const chain = Array.from({length: length - 1}).reduce(cause => ({cause}), {status: 503});
    expect(isTransient(chain)).toBe(isFound);
  });

  test.each([
    [30, true],
    [100, false],
  ])('at the end of a list of %d details: %p', (length, isFound) => {
    const details = [...Array.from({length}, () => ({})), {reason: 'rateLimitExceeded'}];
    expect(isTransient({status: 403, details})).toBe(isFound);
  });

  test('a body that nests without end is read only so far', () => {
    let reads = 0;
    const nested = () => ({
      get data() {
        return ++reads < 10_000 ? nested() : undefined;
      },
    });
    expect([isTransient({status: 403, body: nested()}), reads < 1000]).toEqual([false, true]);
  });
});

test.each([
  [{status: 500}, false],
  [boom, false],
  [{status: 503}, true],
  [{status: 429, headers: {'retry-after': 3600}}, 3_600_000],
  [{status: 429, headers: {'retry-after': 3601}}, false],
  [{status: 429, headers: {'retry-after': 2, 'x-should-retry': 'false'}}, 2000],
])('the pushback of %j is %p', (error, expected) => expect(pushback(error)).toBe(expected));

test('a bug in a task is backed off from as any error', () => {
  expect(httpOptions().retryDelay(1, boom)).toBeLessThanOrEqual(100);
});

test('the wait is for the last of the limits that are used up, and a twentieth of the tokens', () => {
  const headers = {
    'x-ratelimit-remaining': 0,
    'x-rate-limit-remaining': 0,
    'x-rate-limit-reset': 2,
    'x-ratelimit-limit-tokens': 9000,
    'x-ratelimit-remaining-tokens': 0,
    'x-ratelimit-reset-tokens': '1m',
  };
  expect(retryAfter({status: 429, headers})).toBe(3000);
});
