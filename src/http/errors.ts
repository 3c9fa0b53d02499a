// What is known about errors, as a table. To teach the library a new one, add a row.

/**
 * `limit`: slow down, as a 429 says. `busy`: overloaded, as a 503 says. `transient`: may work next time.
 * `unsent`: transient, and the request never reached the server. `permanent`: trying again cannot help.
 */
export type Verdict = 'limit' | 'busy' | 'transient' | 'unsent' | 'permanent';

/** A string has to be equal. */
export type Pattern = string | RegExp;

/** A row applies if each field that it has matches, and a field matches if any of its entries does. */
export interface Row {
  readonly verdict: Verdict;
  readonly status?: readonly number[];
  /** The `name` or the class of the error, or of any of its causes. */
  readonly name?: readonly Pattern[];
  /** A `code`, `type` or `reason` of the error, of its causes or in the reply's body. */
  readonly code?: readonly Pattern[];
  /** A message, or the body as text. */
  readonly text?: readonly Pattern[];
  /** What the reply says, or that there was none, or that the host's name has resolved before. */
  readonly sign?: readonly (
    'retry' | 'noRetry' | 'wait' | 'failureStatus' | 'noReply' | 'resolved' | 'onlyDaily'
  )[];
  /** The wait to assume if the server names none. */
  readonly waitMs?: number;
}

const TIMEOUTS = ['TimeoutError', 'TaskTimeoutError', 'APIConnectionTimeoutError'];

/** The first row that applies decides. An error that matches none is permanent, like any bug. */
export const ERRORS: readonly Row[] = [
  // OpenAI says with a 429 that the money has run out, or that a request can never fit its limit.
  {verdict: 'permanent', code: ['insufficient_quota']},
  {verdict: 'permanent', text: [/insufficient_quota/]},
  {verdict: 'permanent', status: [429], text: [/Request too large/]},
  // Gemini's quota for the day, whose `retryDelay` is seconds all the same, and Anthropic's for the month.
  {verdict: 'permanent', status: [429], sign: ['onlyDaily']},
  {verdict: 'permanent', text: [/reached your (\w+ ){0,2}API usage limits|spend_limit_reached/]},
  {verdict: 'permanent', sign: ['noRetry']},

  {verdict: 'limit', status: [403, 429], text: [/secondary rate limit/i], waitMs: 60_000}, // GitHub
  {verdict: 'limit', code: ['RATE_LIMITED'], waitMs: 60_000}, // GitHub's GraphQL
  {verdict: 'limit', status: [429]},
  {verdict: 'limit', status: [403], sign: ['wait']},
  {verdict: 'limit', status: [403], code: ['rateLimitExceeded', 'userRateLimitExceeded']}, // Google
  // AWS
  {
    verdict: 'limit',
    name: [
      /Throttl/,
      /^TooManyRequests/,
      /^RequestLimitExceeded/,
      /^SlowDown/,
      /^ProvisionedThroughputExceeded/,
    ],
  },
  {verdict: 'busy', status: [503, 529]},
  {verdict: 'transient', sign: ['retry']},

  // octokit gives these the status 500. `AbortSignal.timeout` makes an abort whose cause is a timeout.
  {verdict: 'transient', status: [500], name: TIMEOUTS},
  {verdict: 'permanent', status: [500], name: ['AbortError']},
  {verdict: 'unsent', code: ['ENOTFOUND'], sign: ['resolved']},
  // A wrong address, certificate or password, which some clients wrap as a broken connection.
  {verdict: 'transient', code: [/^ERR_SSL_.*(BAD_RECORD_MAC|DECRYPTION_FAILED|UNEXPECTED_EOF)/]},
  {
    verdict: 'permanent',
    sign: ['noReply'],
    code: [
      ...['ENOTFOUND', 'ERR_INVALID_URL', 'NOAUTH', 'WRONGPASS', 'NOPERM'],
      ...[/^(ERR_)?[A-Z_]*(CERT|SSL)[A-Z\d_/]*$/, /^UNABLE_TO_(VERIFY|GET|DECRYPT|DECODE)_/],
    ],
  },

  {verdict: 'transient', status: [408, 500, 502, 504]},
  {verdict: 'transient', status: [520, 521, 522, 523, 524]}, // Cloudflare
  {verdict: 'transient', status: [409], code: ['idempotency_key_in_use']}, // Stripe
  {verdict: 'transient', status: [400], code: ['RequestTimeout']}, // S3
  {verdict: 'transient', status: [400], name: ['RequestTimeout']},
  // The rows below are for errors without a status, or after a good one.
  {verdict: 'permanent', sign: ['failureStatus']},

  // Errors inside a stream of Anthropic or OpenAI.
  {verdict: 'limit', code: ['rate_limit_error', 'rate_limit_exceeded']},
  {verdict: 'busy', code: ['overloaded_error']},
  {verdict: 'transient', code: ['api_error', 'server_error']},

  {
    verdict: 'unsent',
    code: ['ECONNREFUSED', 'EAI_AGAIN', 'UND_ERR_CONNECT_TIMEOUT', 'ConnectionRefused'],
  },
  {verdict: 'unsent', text: [/^connect E[A-Z]+ /, /\(Connect\): tcp connect error/]},
  {verdict: 'transient', name: TIMEOUTS},
  {
    verdict: 'permanent',
    name: ['AbortError', 'TaskAbortedError', 'APIUserAbortError', 'CanceledError'],
  },

  // Broken connections.
  {verdict: 'transient', name: ['APIConnectionError', 'NetworkError']},
  {
    verdict: 'transient',
    code: [
      ...['ECONNRESET', 'ECONNABORTED', 'ETIMEDOUT', 'EPIPE', 'ConnectionClosed'],
      ...['ENETUNREACH', 'ENETDOWN', 'EHOSTUNREACH', 'EHOSTDOWN'],
      ...['UND_ERR_SOCKET', 'UND_ERR_HEADERS_TIMEOUT', 'UND_ERR_BODY_TIMEOUT'],
      ...['UND_ERR_RES_CONTENT_LENGTH_MISMATCH', 'ERR_HTTP_CONTENT_LENGTH_MISMATCH'],
      ...[
        'ERR_NETWORK',
        'ERR_STREAM_PREMATURE_CLOSE',
        'ERR_HTTP2_STREAM_ERROR',
        'ERR_HTTP2_GOAWAY_SESSION',
      ],
      ...['ERR_REMOTE_LOST', 'ERR_REMOTE_UNREACHABLE'],
    ],
  },
  // Browsers, Deno, Workers and axios have no code for these.
  {
    verdict: 'transient',
    text: [
      ...['Failed to fetch', 'Load failed', 'stream has been aborted'],
      ...[/^NetworkError when/, /^Network request failed/, /^Network connection lost/],
      ...[/^error sending request/, /^error reading a body/],
    ],
  },
];
