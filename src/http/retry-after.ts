// How long a server asks its client to wait.

import {wallClock} from '../host/clock.js';
import {cluesOf, type Reply, replyOf} from './reply.js';

const DECIMAL = /^\d+(\.\d+)?$/;
const DURATION = /^(\d+(\.\d+)?(ms|h|m|s))+$/;
/** The three forms of an HTTP date, and RFC 3339. `Date.parse` alone finds a date in almost anything. */
const DATE =
  /^([A-Z][a-z]+,? [\w -]+ \d\d:\d\d:\d\d (GMT|UTC|\d{4})|\d{4}-\d\d-\d\dT[\d:.]+(Z|[+-][\d:]+))$/;
const UNIT_MS: Record<string, number> = {ms: 1, s: 1000, m: 60_000, h: 3_600_000};

/** The headers that say how much is left of a limit, each with that which says when it is reset. */
const LIMITS = [
  ...['requests', 'tokens'].map(what => `x-ratelimit-*-${what}`),
  ...['requests', 'tokens', 'input-tokens', 'output-tokens'].map(
    what => `anthropic-ratelimit-${what}-*`,
  ),
  ...['x-ratelimit-*', 'x-rate-limit-*', 'ratelimit-*'],
].map(name => [name.replace('*', 'remaining'), name.replace('*', 'reset')] as const);

const number = (text = ''): number => (DECIMAL.test(text) ? Number(text) : NaN);

/** One of the forms of an HTTP date leaves its zone unsaid. */
const date = (text = ''): number =>
  DATE.test(text) ? Date.parse(text.replace(/ \d{4}$/, '$& GMT')) : NaN;

/** The server's clock. Its `Date` is cut to the second, so ours is better if the two agree. */
function serverTime({header}: Reply): number {
  const [theirs, ours] = [date(header('date')), wallClock()];
  return ours < theirs || ours >= theirs + 1000 ? theirs : ours;
}

/** Reads seconds, a duration such as `1m30s`, or a date. */
function wait(reply: Reply, text = ''): number {
  if (DECIMAL.test(text)) return Number(text) * 1000;
  if (!DURATION.test(text)) return date(text) - serverTime(reply);
  const parts = [...text.matchAll(/([\d.]+)(\D+)/g)];
  return parts.reduce((sum, [, n, unit]) => sum + Number(n) * UNIT_MS[unit!]!, 0);
}

/** A reset may also be in seconds or milliseconds since 1970. */
function untilReset(reply: Reply, text: string | undefined): number {
  const n = number(text);
  return n > 1e9 ? (n > 1e12 ? n : n * 1000) - serverTime(reply) : wait(reply, text);
}

/** For each limit that is used up, the time until its reset, or NaN if that is not said. */
export function resets(reply: Reply): number[] {
  const {header} = reply;
  const named = LIMITS.filter(([remaining]) => number(header(remaining)) === 0).map(([, reset]) =>
    untilReset(reply, header(`${reset}-after`) ?? header(reset)),
  );
  const structured = (header('ratelimit') ?? '')
    .split(/,(?!\s*(?:remaining|reset)=)/)
    .filter(policy => /\b(r|remaining)=0\s*([;,]|$)/.test(policy))
    .map(policy => wait(reply, /\b(?:t|reset)=([\d.]+)/.exec(policy)?.[1]));
  return [...named, ...structured];
}

/** What the server has said in so many words, if anything. */
export function askedWait(errorOrResponse: unknown): number | undefined {
  const reply = replyOf(errorOrResponse);
  const ms = [
    number(reply.header('retry-after-ms')),
    wait(reply, reply.header('retry-after')),
    Math.max(...resets(reply).filter(Number.isFinite)),
    wait(reply, cluesOf(errorOrResponse).delays[0]),
  ].find(Number.isFinite);
  return ms === undefined ? ms : Math.max(0, ms);
}
