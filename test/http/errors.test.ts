import {httpOptions, isTransient, retryAfter} from '../../src/http';
import {verdictOf} from '../../src/http/transient';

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
