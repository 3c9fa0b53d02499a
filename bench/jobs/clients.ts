// The contestants. Ours is told nothing; the others have a guessed concurrency, the same retries and
// timeout, and obey `Retry-After`.

import Bottleneck from 'bottleneck';
import {Scheduler} from 'superqueue';
import {httpOptions, retryAfter} from 'superqueue/http';
import type {Client as WorldClient} from '../worlds/run.js';
import * as worlds from '../worlds/world.js';
import {type Client, TIMEOUT_MS} from './simulate.js';

const GUESS = 64;
const RETRIES = 8;
const DELAYS = {retries: RETRIES, minTimeout: 100, maxTimeout: 30_000, randomize: true};

export const ours = (): Scheduler =>
  new Scheduler({...httpOptions(), concurrency: 500, timeout: TIMEOUT_MS});

/** Stops everything for as long as the server asks. */
function obey(stop: () => unknown, go: () => unknown): (error: unknown) => void {
  let pauses = 0;
  return error => {
    const ms = retryAfter(error);
    if (!ms) return;
    if (pauses++ === 0) stop();
    setTimeout(() => --pauses === 0 && go(), ms);
  };
}

/** Bottleneck leaves a rejection of its own unhandled when a job that expired is retried. */
function tolerateBottleneck(reason: unknown): void {
  if (!(reason instanceof Bottleneck.BottleneckError)) throw reason;
}

/** p-queue with p-retry, told a world's usual limit. It cannot know of an outage, or that the limit has shrunk. */
export async function toldPQueue(): Promise<WorldClient> {
  const [{default: PQueue}, {default: pRetry}] = await Promise.all([
    import('p-queue-9'),
    import('p-retry'),
  ]);
  return world => {
    const {concurrency = worlds.CONCURRENCY, rateLimit} = world.limiter.told(1);
    const {limit = Infinity, interval = 0, burst} = rateLimit ?? {};
    // It has no bucket, so it is given one start at a time, at the bucket's rate.
    const rate = burst
      ? {intervalCap: 1, interval: Math.ceil(interval / limit)}
      : rateLimit && {intervalCap: limit, interval, strict: true};
    const queue = new PQueue({concurrency, timeout: worlds.TIMEOUT_MS, ...rate});
    const pause = obey(
      () => queue.pause(),
      () => queue.start(),
    );
    return task => {
      let priority = 0; // Retries go first, as ours do.
      const call = (): Promise<unknown> => world.request(task);
      return pRetry(() => queue.add(call, {priority: priority++}), {
        ...DELAYS,
        onFailedAttempt: ({error}) => pause(error),
      });
    };
  };
}

export async function loadClients(): Promise<Record<string, Client>> {
  process.on('unhandledRejection', tolerateBottleneck);
  const [{default: PQueue}, {default: pRetry}] = await Promise.all([
    import('p-queue-9'),
    import('p-retry'),
  ]);
  return {
    superqueue() {
      const scheduler = ours();
      return call => scheduler.add(call);
    },
    'p-queue with p-retry'() {
      const queue = new PQueue({concurrency: GUESS, timeout: TIMEOUT_MS});
      const pause = obey(
        () => queue.pause(),
        () => queue.start(),
      );
      return call =>
        pRetry(() => queue.add(call), {...DELAYS, onFailedAttempt: ({error}) => pause(error)});
    },
    Bottleneck() {
      const limiter = new Bottleneck({maxConcurrent: GUESS});
      const pause = obey(
        () => limiter.updateSettings({reservoir: 0}),
        () => limiter.updateSettings({reservoir: null}),
      );
      limiter.on('failed', (error, {retryCount}) => {
        pause(error);
        return retryCount < RETRIES ? (retryAfter(error) ?? 100 * 2 ** retryCount) : undefined;
      });
      return call => limiter.schedule({expiration: TIMEOUT_MS}, call);
    },
  };
}
