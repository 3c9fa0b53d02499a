// Worlds whose limiter says on every reply how much is left, honestly or not, to one client or to three.

import type * as http from 'superqueue/http';
import {seeded} from '../jobs/virtual-time.js';
import type {Allowance} from './limiters.js';
import type {Client, Library} from './run.js';
import {CONCURRENCY, type Plan, TIMEOUT_MS} from './world.js';

type Headers = Record<string, string | number>;

const seconds = (ms: number): number => Math.ceil(ms / 1000);

/** As each kind of server writes it. */
const STYLES: Record<Allowance['kind'], ((allowance: Allowance) => Headers)[]> = {
  bucket: [
    ({limit, remaining, resetMs}) => ({
      'x-ratelimit-limit-requests': limit,
      'x-ratelimit-remaining-requests': remaining,
      'x-ratelimit-reset-requests': `${Math.ceil(resetMs)}ms`,
    }),
    ({limit, remaining, resetMs}) => ({
      'anthropic-ratelimit-requests-limit': limit,
      'anthropic-ratelimit-requests-remaining': remaining,
      'anthropic-ratelimit-requests-reset': new Date(1000 * seconds(Date.now() + resetMs))
        .toISOString()
        .replace('.000', ''),
    }),
  ],
  window: [
    ({limit, remaining, resetMs}) => ({
      ratelimit: `limit=${limit}, remaining=${remaining}, reset=${seconds(resetMs)}`,
    }),
    ({limit, remaining, resetMs}) => ({
      'x-ratelimit-limit': limit,
      'x-ratelimit-remaining': remaining,
      'x-ratelimit-reset-after': (Math.ceil(resetMs) / 1000).toFixed(3),
    }),
  ],
};

export const LIES: Record<string, (truth: Allowance) => Allowance> = {
  'ten times too much': truth => ({
    ...truth,
    limit: 10 * truth.limit,
    remaining: 9 * truth.limit + truth.remaining,
  }),
  'never any left': truth => ({...truth, remaining: 0, resetMs: 60_000}),
  'always five left': truth => ({...truth, remaining: Math.min(5, truth.limit), resetMs: 60_000}),
  'any number': truth => ({...truth, remaining: Math.floor(Math.random() * truth.limit)}),
  'a reset next week': truth => ({...truth, resetMs: 7 * 86_400_000}),
};

export const announcingPlan = (seed: number, lie?: string): Plan => ({
  seed,
  limiter: ['bucket', 'fixed window', 'penalty'][seed % 3]!,
  troubles: ['none'],
  announce(truth, isRefused) {
    // On a refusal a reset counts as `Retry-After`, which is obeyed whether it is true or not.
    if (lie && isRefused) return {};
    const styles = STYLES[truth.kind];
    return styles[Math.floor(seeded(-seed)() * styles.length)]!(lie ? LIES[lie]!(truth) : truth);
  },
});

/** Each client has a scheduler of its own, and they take the tasks in turn. */
export const listening =
  (
    {Scheduler, httpOptions, observeLimits}: Library & Pick<typeof http, 'observeLimits'>,
    clients = 1,
  ): Client =>
  world => {
    const schedulers = Array.from(
      {length: clients},
      () =>
        new Scheduler({
          ...httpOptions(),
          concurrency: Math.ceil(CONCURRENCY / clients),
          timeout: TIMEOUT_MS,
        }),
    );
    return task =>
      schedulers[task % clients]!.add(async context =>
        observeLimits(await world.request(task), context),
      );
  };
