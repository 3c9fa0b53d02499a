// What an error says about trying again, and about slowing down.

import {causes, type Loose, replyOf} from './reply.js';
import {resets, retryAfter} from './retry-after.js';

const LONGEST_WAIT_MS = 3_600_000;

const THROTTLED =
  /Throttl|^(TooManyRequests|RequestLimitExceeded|SlowDown|ProvisionedThroughputExceeded)/;
const ABORTED = /^(AbortError|TaskAbortedError|APIUserAbortError|CanceledError)$/;
const TIMED_OUT = /^(Task|APIConnection)?TimeoutError$/;
const BROKEN_NAME = /^(APIConnection|Network)Error$/;
const BROKEN_CODE = new RegExp(
  '^(E(CONN(RESET|REFUSED|ABORTED)|TIMEDOUT|PIPE|AI_AGAIN|(NET|HOST)(UNREACH|DOWN))|' +
    'UND_ERR_(SOCKET|\\w+_TIMEOUT)|Connection(Refused|Closed)|' +
    'ERR_(NETWORK|STREAM_PREMATURE_CLOSE|HTTP2_(STREAM_ERROR|GOAWAY_SESSION)|REMOTE_(LOST|UNREACHABLE)))$',
);
/** Browsers, Deno, Workers and axios have no code for these. */
const BROKEN_MESSAGE =
  /^(Failed to fetch|Load failed|stream has been aborted)$|^(Network(Error when| request failed| connection lost)|error (sending request|reading a body))/;
/** A wrong address, certificate or password, which some clients wrap as a broken connection. */
const PERMANENT_CODE = /^(ENOTFOUND|ERR_INVALID_URL|NOAUTH|WRONGPASS|NOPERM)$|CERT|SSL/;

/** The SDKs of OpenAI and Anthropic leave `name` as `Error`. */
const isNamed = (error: Loose, pattern: RegExp): boolean =>
  [error['name'], error.constructor?.name].some(name => matches(pattern, name));

const matches = (pattern: RegExp, text: unknown): boolean =>
  typeof text === 'string' && pattern.test(text);

/** The money has run out, which OpenAI says with a 429. */
function isQuotaSpent({code, error, body, responseBody, data, response}: Loose): boolean {
  return [code, error, body, responseBody, data, response?.data, response?.body].some(each =>
    matches(/insufficient_quota/, each?.error?.code ?? each?.code ?? each),
  );
}

function isPushback(error: unknown): boolean {
  const reply = replyOf(error);
  const {status = 0, header} = reply;
  if (status === 403 && (header('retry-after') !== undefined || resets(reply).length > 0))
    return true;
  return (
    [429, 503, 529].includes(status) || causes(error).some(each => matches(THROTTLED, each['name']))
  );
}

/** For `adaptive`. */
export function pushback(error: unknown): boolean | number {
  if (!isPushback(error) || causes(error).some(isQuotaSpent)) return false;
  const ms = retryAfter(error);
  return ms === undefined || ms > LONGEST_WAIT_MS ? true : ms;
}

/**
 * Whether trying again can help: pushback, 408, 500, 502, 504, a broken or refused connection, or a
 * timeout. Not an abort, a bug in the task, a spent quota, or a wait of over an hour.
 */
export function isTransient(error: unknown): boolean {
  const chain = causes(error);
  if (chain[0]?.['name'] === 'TaskAbortedError' || chain.some(isQuotaSpent)) return false;
  if ((retryAfter(error) ?? 0) > LONGEST_WAIT_MS) return false;
  const {status = 0, header} = replyOf(error);
  const advice = header('x-should-retry');
  if (advice === 'true' || advice === 'false') return advice === 'true';
  if (isPushback(error)) return true;
  // A connection can break after a good status.
  if (status >= 300) return [408, 500, 502, 504].includes(status);
  // `AbortSignal.timeout` makes an abort whose cause is a timeout.
  if (chain.some(each => isNamed(each, TIMED_OUT))) return true;
  if (chain.some(each => isNamed(each, ABORTED) || matches(PERMANENT_CODE, each['code'])))
    return false;
  return chain.some(
    each =>
      isNamed(each, BROKEN_NAME) ||
      matches(BROKEN_CODE, each['code']) ||
      matches(BROKEN_MESSAGE, each['message']),
  );
}
