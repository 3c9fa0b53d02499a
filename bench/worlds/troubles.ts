// What goes wrong in the random worlds, behind the limiter.

import type {Draw} from './limiters.js';

/** A status, a connection that is refused, or no answer at all. */
export type Fault = number | 'refused' | 'hang';

export interface Trouble {
  readonly size: string;
  /** What this task always meets. */
  ofTask?(task: number): Fault | undefined;
  /** What any request meets now. */
  now?(): Fault | undefined;
  /** When the server is down, and when its limit is a third. */
  readonly outages?: readonly Span[];
  readonly shrunk?: Span;
}

export type Span = readonly [from: number, to: number];
type Make = (draw: Draw, job: {tasks: number; ms: number}) => Trouble;

export const isWithin = (span: Span | undefined): boolean =>
  span !== undefined && Date.now() >= span[0] && Date.now() < span[1];

const evenly = (draw: Draw): number => Math.log2(draw(1, 2));
const oneOf = <T>(draw: Draw, ...all: T[]): T => all[Math.floor(evenly(draw) * all.length)]!;
const percent = (share: number): string => `${(100 * share).toFixed(1)}%`;

const noise =
  (...statuses: number[]): Make =>
  draw => {
    const [share, status] = [draw(0.02, 0.3), oneOf(draw, ...statuses)];
    return {
      size: `${percent(share)} ${status}`,
      now: () => (Math.random() < share ? status : undefined),
    };
  };

const hopeless =
  (...faults: Fault[]): Make =>
  (draw, {tasks}) => {
    const [share, fault] = [draw(0.005, 0.05), oneOf(draw, ...faults)];
    const isBad = Array.from({length: tasks}, () => evenly(draw) < share);
    return {size: `${percent(share)} ${fault}`, ofTask: task => (isBad[task] ? fault : undefined)};
  };

const outages =
  (count: number, ...faults: Fault[]): Make =>
  (draw, job) => {
    const [ms, fault] = [draw(20_000, 120_000) / count, oneOf(draw, ...faults)];
    const first = job.ms * (0.1 + (0.5 * evenly(draw)) / count);
    const spans = Array.from({length: count}, (_, i): Span => {
      const from = first + i * (ms + job.ms / 6);
      return [from, from + ms];
    });
    return {
      size: `${count} × ${Math.round(ms / 1000)} s of ${fault}`,
      outages: spans,
      now: () => (spans.some(isWithin) ? fault : undefined),
    };
  };

export const TROUBLES: Record<string, Make> = {
  none: () => ({size: 'no trouble'}),
  'random 503': noise(503),
  'hopeless tasks': hopeless(429, 503),
  'hanging tasks': hopeless('hang'),
  '30 bad in a row'(draw, {tasks}) {
    const [first, status] = [Math.floor(evenly(draw) * (tasks - 60)), oneOf(draw, 429, 500, 503)];
    return {
      size: `${status} from task ${first}`,
      ofTask: task => (task >= first && task < first + 30 ? status : undefined),
    };
  },
  outage: outages(1, 'refused', 502, 503),
  'shrinking limit'(draw, job) {
    const from = job.ms * (0.1 + 0.5 * evenly(draw));
    return {size: `from ${Math.round(from / 1000)} s`, shrunk: [from, from + job.ms / 4]};
  },
};

/** For the harder worlds. */
export const MORE_TROUBLES: Record<string, Make> = {
  'random 429 or 500': noise(429, 500),
  'three outages': outages(3, 'refused', 502, 503),
  'silent outage': outages(1, 'hang'),
};
