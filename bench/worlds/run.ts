// Runs a world's job in virtual time, with a pace that is told nothing and with an oracle.

import type * as core from 'superqueue';
import type * as http from 'superqueue/http';
import {inVirtualTime} from '../jobs/virtual-time.js';
import {CONCURRENCY, type Plan, TIMEOUT_MS, World} from './world.js';

/** A build of the package: today's, or a released one. */
export type Library = Pick<typeof core, 'Scheduler'> & Pick<typeof http, 'httpOptions'>;

/** Sets a client up, and returns how a task is given to it. */
export type Client = (world: World) => (task: number) => Promise<unknown>;

export interface Run {
  /** Until 98% of the good tasks were done, and until all were. */
  mostMs: number;
  lastMs: number;
  /** The part of the attempts that the limiter refused. */
  refused: number;
  /** Good tasks that were given up. */
  lost: number;
}

export interface Result extends Pick<Run, 'refused' | 'lost'> {
  plan: Plan;
  /** Times, as multiples of the oracle's. */
  most: number;
  last: number;
}

/** Added to both times, so that a job of a second or two does not decide a ratio. */
const GRACE_MS = 3000;
const CUT_OFF = 30;

export const paced =
  ({Scheduler, httpOptions}: Library): Client =>
  world => {
    const scheduler = new Scheduler({
      ...httpOptions(),
      concurrency: CONCURRENCY,
      timeout: TIMEOUT_MS,
    });
    return task => scheduler.add(() => world.request(task));
  };

/** The same without a pace, told the limit at each moment and paused through an outage. */
export const oracle =
  ({Scheduler, httpOptions}: Library): Client =>
  world => {
    const scheduler = new Scheduler({...httpOptions(), pace: undefined, timeout: TIMEOUT_MS});
    function tell(): void {
      const {concurrency = CONCURRENCY, rateLimit} = world.limiter.told(world.share);
      scheduler.pause();
      Object.assign(scheduler, {concurrency, rateLimit});
      if (!world.isDown) scheduler.resume();
    }
    tell();
    for (const at of world.changes) setTimeout(tell, Math.ceil(at));
    return task => scheduler.add(() => world.request(task));
  };

export async function run(plan: Plan, client: Client, cutOffMs = 1e8): Promise<Run> {
  const world = new World(plan);
  const outcome = {mostMs: cutOffMs, lastMs: cutOffMs, lost: 0};
  await inVirtualTime(cutOffMs, plan.seed, end => {
    const submit = client(world);
    let [good, settled] = [0, 0];
    function count(isLost: boolean): void {
      if (isLost) outcome.lost++;
      if (++settled === Math.ceil(0.98 * good)) outcome.mostMs = Date.now();
      if (settled < good) return;
      outcome.lastMs = Date.now();
      end();
    }
    for (let task = 0; task < world.tasks; task++) {
      const isGood = world.isGood(task);
      if (isGood) good++;
      submit(task).then(
        () => count(false),
        () => isGood && count(true),
      );
    }
  });
  return {...outcome, refused: world.refused / world.attempts};
}

/** Three clients with endless work share a world for three minutes. Returns the smallest part that one gets. */
export async function smallestShare(plan: Plan, client: Client): Promise<number> {
  const world = new World(plan);
  const done = [0, 0, 0];
  await inVirtualTime(180_000, plan.seed, () =>
    done.forEach((_, i) => {
      const submit = client(world);
      const next = (): unknown =>
        submit(0)
          .then(
            () => done[i]!++,
            () => {},
          )
          .then(next);
      // In every other world they start three seconds apart.
      for (let n = 0; n < 150; n++) setTimeout(next, i * (plan.seed % 2) * 3000);
    }),
  );
  return Math.min(...done) / done.reduce((a, b) => a + b);
}

/** `best` is the oracle's run of the same plan. */
export async function compare(plan: Plan, client: Client, best: Run): Promise<Result> {
  const {mostMs, lastMs, refused, lost} = await run(
    plan,
    client,
    CUT_OFF * (best.lastMs + GRACE_MS),
  );
  const over = (ms: number, bestMs: number): number =>
    Math.min(CUT_OFF, (ms + GRACE_MS) / (bestMs + GRACE_MS));
  return {plan, most: over(mostMs, best.mostMs), last: over(lastMs, best.lastMs), refused, lost};
}

/** The value that this part of the results do not exceed. */
export function quantile<Field extends string>(
  results: readonly Record<NoInfer<Field>, number>[],
  field: Field,
  part: number,
): number {
  const sorted = results.map(each => each[field]).sort((a, b) => a - b);
  return sorted[Math.ceil(part * sorted.length) - 1]!;
}
