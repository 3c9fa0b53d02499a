// Runs a program in a mixed world, and compares it with the better of the plain ones.

import {inVirtualTime} from '../jobs/virtual-time.js';
import type {Library} from '../worlds/run.js';
import {MixedWorld, type Traits} from './world.js';

/** Starts one process, and returns how a call is given to it. */
export type Program = () => (call: () => Promise<unknown>, timeout?: number) => Promise<unknown>;

export interface Outcome {
  /** For a job, until 98% of its good tasks are done. For a service, its 95th percentile. */
  ms: number;
  /** Until the bad tasks have been given up too. */
  settledMs: number;
  /** Good tasks that were given up. */
  lost: number;
  /** The part of the attempts that the limiter refused. */
  refused: number;
}

export interface Comparison {
  seed: number;
  /** As multiples of the plain program's. */
  time: number;
  settled: number;
  isStuck: boolean;
  losesMore: boolean;
  refused: number;
}

/** Added to both times, so that a few seconds do not decide a ratio. */
const GRACE_MS = 5000;
const CUT_OFF_MS = 86_400_000;

export const scheduled =
  ({Scheduler, httpOptions}: Library): Program =>
  () => {
    const scheduler = new Scheduler({...httpOptions(), concurrency: 100});
    return (call, timeout) => scheduler.add(call, {timeout});
  };

export async function runMixed(
  seed: number,
  program: Program,
  given?: Partial<Traits>,
): Promise<Outcome> {
  const world = new MixedWorld(seed, given);
  const count = (...kinds: string[]): number =>
    world.calls.filter(({kind}) => kinds.includes(kind)).length;
  const times: number[] = [];
  let [open, lost, settledMs] = [count('good', 'bad'), 0, Infinity];
  await inVirtualTime(CUT_OFF_MS, seed, end => {
    const processes = Array.from({length: world.processes}, program);
    world.calls.forEach((call, n) => {
      const submit = processes[n % processes.length]!;
      const timeout = call.kind === 'open' ? Infinity : world.timeout;
      function settle(isDone: boolean): void {
        if (call.kind === 'good' && isDone) times.push(Date.now() - call.at);
        else if (call.kind === 'good') lost++;
        if (--open > 0) return;
        settledMs = Date.now();
        end();
      }
      const add = (): unknown =>
        submit(() => world.request(call), timeout).then(
          () => settle(true),
          () => settle(false),
        );
      if (call.at === 0) add();
      else setTimeout(add, call.at);
    });
  });
  const part = world.traits.demand === 'job' ? 0.98 : 0.95;
  // A task that is lost is never done.
  const ms = times.sort((a, b) => a - b)[Math.ceil(part * count('good')) - 1] ?? Infinity;
  return {ms, settledMs, lost, refused: world.refused / world.attempts};
}

export const over = (ms: number, bestMs: number): number =>
  ms === bestMs ? 1 : (ms + GRACE_MS) / (bestMs + GRACE_MS);

/** The better plain program is the one that loses fewer tasks, or else the quicker. */
export function compareMixed(seed: number, ours: Outcome, plain: Outcome[]): Comparison {
  const best = [...plain].sort((a, b) => a.lost - b.lost || a.ms - b.ms)[0]!;
  return {
    seed,
    time: over(ours.ms, best.ms),
    settled: over(ours.settledMs, best.settledMs),
    isStuck: ours.settledMs === Infinity,
    losesMore: ours.lost > best.lost,
    refused: ours.refused,
  };
}
