// What an error says about trying again, and about slowing down.

import {describeError} from '../support/describe-error.js';
import {ERRORS, type Pattern, type Row, type Verdict} from './errors.js';
import {hasResolved} from './host-names.js';
import {causes, cluesOf, replyOf} from './reply.js';
import {askedWait, resets} from './retry-after.js';
import {isTooLong} from './times.js';

const has = (found: readonly unknown[], wanted?: readonly (Pattern | number)[]): boolean =>
  wanted?.some(each =>
    each instanceof RegExp ? found.some(text => each.test(text as string)) : found.includes(each),
  ) ?? true;

function rowOf(error: unknown, rows = ERRORS): Row | undefined {
  if (causes(error)[0]?.['name'] === 'TaskAbortedError') return undefined;
  const reply = replyOf(error);
  const {status = 0, header} = reply;
  const {names, codes, texts} = cluesOf(error);
  const signs = [
    header('x-should-retry') === 'true' && 'retry',
    header('x-should-retry') === 'false' && 'noRetry',
    (header('retry-after') !== undefined || resets(reply).length > 0) && 'wait',
    status >= 300 && 'failureStatus',
    // octokit makes up a 500 for a request that got no reply.
    (status < 300 || (status === 500 && causes(error).length > 1)) && 'noReply',
    codes.includes('ENOTFOUND') && hasResolved(error) && 'resolved',
    has(codes, [/PerDay/]) && !has(codes, [/PerMinute/]) && 'onlyDaily',
  ];
  return rows.find(
    row =>
      has([status], row.status) &&
      has(signs, row.sign) &&
      has(names, row.name) &&
      has(codes, row.code) &&
      has(texts, row.text),
  );
}

export const verdictOf = (error: unknown): Verdict => rowOf(error)?.verdict ?? 'permanent';

/**
 * The milliseconds that the server asks for: by `Retry-After`, by the reset of a limit that is used up,
 * or in its reply's body. Never negative, and `undefined` if it does not say or says nonsense.
 *
 * @param errorOrResponse A response, or the error of any common HTTP client.
 */
export function retryAfter(errorOrResponse: unknown): number | undefined {
  return askedWait(errorOrResponse) ?? rowOf(errorOrResponse)?.waitMs;
}

/** A server that forbids the retry of one request may still be asking all others to slow down. */
const WITHOUT_ADVICE = ERRORS.filter(row => !row.sign?.includes('noRetry'));

export const isLimit = (error: unknown): boolean =>
  rowOf(error, WITHOUT_ADVICE)?.verdict === 'limit';

/** Only numbers and codes, since a server may write anything. */
export function describeRefusal(error: unknown): string {
  const {status} = replyOf(error);
  if (status === undefined || status < 300) return describeError(error);
  const ms = retryAfter(error);
  return `HTTP ${status}${ms ? `, Retry-After: ${Math.ceil(ms / 1000)}` : ''}`;
}

/** For `adaptive`. */
export function pushback(error: unknown): boolean | number {
  const verdict = rowOf(error, WITHOUT_ADVICE)?.verdict;
  if (verdict !== 'limit' && verdict !== 'busy') return false;
  const ms = retryAfter(error);
  return ms === undefined || (!isTooLong(ms) && ms);
}

/**
 * Whether trying again can help. It can after pushback, a server's error such as 500 or 502, a broken or
 * refused connection, and a timeout. It cannot after an abort, a bug in the task or a spent quota, or if
 * the server asks for a wait of over an hour.
 */
export function isTransient(error: unknown): boolean {
  return verdictOf(error) !== 'permanent' && !isTooLong(retryAfter(error) ?? 0);
}
