// Numbers, durations and dates as headers write them. What cannot be read is NaN.

import {wallClock} from '../host/clock.js';
import type {Reply} from './reply.js';

/** A wait of over an hour is not sat out. It holds nothing back, and a refusal that asks for it is final. */
export const isTooLong = (ms: number): boolean => ms > 3_600_000;

const DECIMAL = /^\d+(\.\d+)?$/;
const DURATION = /^(\d+(\.\d+)?(ms|h|m|s))+$/;
/** The three forms of an HTTP date, and RFC 3339. `Date.parse` alone finds a date in almost anything. */
const DATE =
  /^([A-Z][a-z]+,? [\w -]+ \d\d:\d\d:\d\d (GMT|UTC|\d{4})|\d{4}-\d\d-\d\dT[\d:.]+(Z|[+-][\d:]+))$/;
const UNIT_MS: Record<string, number> = {ms: 1, s: 1000, m: 60_000, h: 3_600_000};

export const number = (text = ''): number => (DECIMAL.test(text) ? Number(text) : NaN);

/** One of the forms of an HTTP date leaves its zone unsaid. */
export const date = (text = ''): number =>
  DATE.test(text) ? Date.parse(text.replace(/ \d{4}$/, '$& GMT')) : NaN;

/** The server's clock. Its `Date` is cut to the second, so ours is better if the two agree. */
function serverTime({header}: Reply): number {
  const [theirs, ours] = [date(header('date')), wallClock()];
  return ours < theirs || ours >= theirs + 1000 ? theirs : ours;
}

/** Reads seconds, a duration such as `1m30s`, or a date. */
export function wait(reply: Reply, text = ''): number {
  if (DECIMAL.test(text)) return Number(text) * 1000;
  if (!DURATION.test(text)) return date(text) - serverTime(reply);
  const parts = [...text.matchAll(/([\d.]+)(\D+)/g)];
  return parts.reduce((sum, [, n, unit]) => sum + Number(n) * UNIT_MS[unit!]!, 0);
}

export interface Reset {
  readonly ms: number;
  /** It names a moment, so `ms` counts from now and not from when the server wrote it. */
  readonly isMoment: boolean;
  /** What it has been rounded to. */
  readonly stepMs: number;
}

/** A reset may also be in seconds or milliseconds since 1970. */
export function resetOf(reply: Reply, text = ''): Reset {
  const n = number(text);
  return {
    ms: n > 1e9 ? (n > 1e12 ? n : n * 1000) - serverTime(reply) : wait(reply, text),
    isMoment: n > 1e9 || DATE.test(text),
    stepMs: n > 1e12 || /\.|ms/.test(text) ? 1 : 1000,
  };
}
