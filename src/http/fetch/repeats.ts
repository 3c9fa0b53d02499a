// Whether a request may be sent again: without being done twice, and without multiplying a client's own retries.

import {requestsThatFailedWith} from '../../host/connections.js';
import {now} from '../../host/clock.js';
import type {HttpError} from '../ensure-ok.js';
import {causes, replyOf} from '../reply.js';
import {verdictOf} from '../transient.js';
import type {KeptRequest} from './request.js';

/** How Anthropic, OpenAI, Gemini and S3 say that they have turned a request away. */
const OVERLOADED =
  /overloaded_error|server_is_overloaded|"slow_down"|<Code>SlowDown|(model|engine) is (currently )?overloaded/;

/** A proxy answers 503 too, when the server behind it has done the work and then failed. */
export function wasTurnedAway(error: HttpError): boolean {
  const {status, header} = replyOf(error);
  const asksForRetry =
    (header('retry-after') ?? header('retry-after-ms')) !== undefined ||
    header('x-should-retry') === 'true' ||
    OVERLOADED.test(error.body);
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

/** Clients retry up to three times by themselves, within a minute or so of each failure. */
const CLIENT = {retries: 3, withinMs: 90_000};
const MOST_REQUESTS = 10_000;

/** The requests that have used up their retries. The same request again is the client's own retry, and gets none. */
export class Exhausted {
  private readonly requests = new Map<number, {left: number; at: number}>();

  /** Whether this is such a retry. It counts as one. */
  take(request: KeptRequest): boolean {
    if (this.requests.size === 0) return false;
    const {fingerprint} = request;
    const entry = this.requests.get(fingerprint);
    if (entry && entry.left-- > 0 && now() - entry.at < CLIENT.withinMs) return true;
    this.requests.delete(fingerprint);
    return false;
  }

  failed({fingerprint}: KeptRequest, wasRetry: boolean): void {
    const {requests} = this;
    const left = wasRetry ? (requests.get(fingerprint)?.left ?? 0) : CLIENT.retries;
    requests.delete(fingerprint);
    requests.set(fingerprint, {left, at: now()});
    for (const [oldest, {at}] of requests) {
      if (requests.size <= MOST_REQUESTS && now() - at < CLIENT.withinMs) break;
      requests.delete(oldest);
    }
  }
}
