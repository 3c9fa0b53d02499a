// Whether a request may be sent again: without being done twice, and without multiplying a client's own retries.

import {requestsThatFailedWith} from '../../host/connections.js';
import {now} from '../../host/clock.js';
import type {HttpError} from '../ensure-ok.js';
import {causes, replyOf} from '../reply.js';
import {askedWait} from '../retry-after.js';
import {retryAfter, verdictOf} from '../transient.js';
import type {KeptRequest} from './request.js';

/** How Anthropic, OpenAI, Gemini and S3 say that they have turned a request away. */
const OVERLOADED =
  /overloaded_error|server_is_overloaded|"slow_down"|<Code>SlowDown|(model|engine) is (currently )?overloaded/;

/** GitHub and Google refuse with a 403 where others use a 429. */
const LIMITED = /rate limit|RateLimitExceeded/i;

/** A proxy answers 503 too, when the server behind it has done the work and then failed. */
export function wasTurnedAway(error: HttpError): boolean {
  const {status, header} = replyOf(error);
  const asksForRetry =
    (header('retry-after') ?? header('retry-after-ms')) !== undefined ||
    header('x-should-retry') === 'true' ||
    OVERLOADED.test(error.body);
  if (status === 403) return askedWait(error) !== undefined || LIMITED.test(error.body);
  return status === 429 || ((status === 503 || status === 529) && asksForRetry);
}

/** Whether the connection failed to the request's own address, and not to one that it was redirected to. */
export function wasNeverSent(error: unknown, {method, address}: KeptRequest): boolean {
  if (verdictOf(error) !== 'unsent' || address === undefined) return false;
  const own = address.href.replace(/#.*/, '');
  const ownPort = Number(address.port || (address.protocol === 'https:' ? 443 : 80));
  return causes(error).every(each => {
    const requests = requestsThatFailedWith(each);
    if (requests !== undefined) return requests.includes(`${method} ${own}`);
    // Bun has the address in `path`, and Deno and node-fetch in the message.
    const named = /https?:\/\/\S+?(?=\)?:?(\s|$))/.exec(`${each['path']} ${each['message']}`)?.[0];
    return named === undefined
      ? (each['port'] ?? ownPort) === ownPort
      : named.split('#')[0] === own;
  });
}

/** Clients retry up to three times by themselves, within seconds, or after a `Retry-After` of up to a minute. */
const CLIENT = {retries: 3, withinMs: 10_000, mostHintMs: 60_000};
/** So few attempts are no harm even if a client multiplies them. */
const FEW_ATTEMPTS = 4;
const MOST_REQUESTS = 10_000;

/** The requests that have used up their retries. The same request again is the client's own retry, and gets none. */
export class Exhausted {
  private readonly requests = new Map<number, {left: number; until: number}>();

  /** How many such retries are left with this one, if it is one. */
  take(request: KeptRequest): number {
    if (this.requests.size === 0) return 0;
    const {fingerprint} = request;
    const entry = this.requests.get(fingerprint);
    this.requests.delete(fingerprint);
    return entry && now() < entry.until ? entry.left : 0;
  }

  /** `taken` is what `take` gave for it. */
  failed(request: KeptRequest, taken: number, attempts: number, error: unknown): void {
    const {requests} = this;
    const left = attempts > FEW_ATTEMPTS ? CLIENT.retries : taken - 1;
    if (left <= 0) return;
    const until = now() + CLIENT.withinMs + Math.min(retryAfter(error) ?? 0, CLIENT.mostHintMs);
    requests.set(request.fingerprint, {left, until});
    for (const [oldest, entry] of requests) {
      if (requests.size <= MOST_REQUESTS && now() < entry.until) break;
      requests.delete(oldest);
    }
  }
}
