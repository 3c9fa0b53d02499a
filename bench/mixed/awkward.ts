// Servers that have no limit, and yet look as if they had one. Any slowing down is a loss there.

import {refuse, sleep} from '../jobs/servers.js';
import {inVirtualTime} from '../jobs/virtual-time.js';
import type {Outcome, Program} from './run.js';

export interface Awkward {
  readonly calls: number;
  readonly callMs: number;
  /** Between the arrivals of a service. A job has none. */
  readonly gapMs?: number;
  /** The status with which this attempt of a call is refused, if it is. */
  refuses(attempt: number): number | false;
}

export const flapping = (ms: number, status: number): Awkward => ({
  calls: 10_000,
  callMs: ms / 25,
  refuses: () => Date.now() % (2 * ms) > ms && status,
});

const noisy = (share: number, gapMs?: number): Awkward => ({
  calls: 2000,
  callMs: gapMs ? 200 : 1000,
  gapMs,
  refuses: () => Math.random() < share && 503,
});

export const AWKWARD: Record<string, Awkward> = {
  'a job, 5 s up and 5 s of 503 in turn': flapping(5000, 503),
  'the same with 429': flapping(5000, 429),
  'a service, 25 s up and 5 s of 503 in turn': {
    calls: 6000,
    callMs: 200,
    gapMs: 50,
    refuses: () => Date.now() % 30_000 > 25_000 && 503,
  },
  'a job, 30% random 503': noisy(0.3),
  'a job, 50% random 503': noisy(0.5),
  'a service, 30% random 503': noisy(0.3, 50),
  'a service, 50% random 503': noisy(0.5, 50),
  'a job whose every first attempt gets 504': {
    calls: 500,
    callMs: 1000,
    refuses: attempt => attempt === 1 && 504,
  },
};

export async function runAwkward(
  {calls, callMs, gapMs = 0, refuses}: Awkward,
  program: Program,
  seed: number,
): Promise<Pick<Outcome, 'ms' | 'lost'>> {
  const times: number[] = [];
  let lost = 0;
  await inVirtualTime(1e9, seed, end => {
    const submit = program();
    async function add(at: number): Promise<void> {
      let attempts = 0;
      async function call(): Promise<void> {
        await sleep(callMs * (0.8 + 0.4 * Math.random()));
        const status = refuses(++attempts);
        if (status) await refuse(status);
      }
      await submit(call).catch(() => lost++);
      if (times.push(Date.now() - at) === calls) end();
    }
    for (let n = 0; n < calls; n++) setTimeout(add, n * gapMs, n * gapMs);
  });
  const part = gapMs > 0 ? 0.95 : 0.98;
  return {ms: times.sort((a, b) => a - b)[Math.ceil(part * calls) - 1] ?? Infinity, lost};
}
