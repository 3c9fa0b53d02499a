// The contestants. Ours is told nothing; the others have a guessed concurrency, the same retries and
// timeout, and obey `Retry-After`.

import Bottleneck from 'bottleneck';
import {Scheduler} from 'superqueue';
import {httpOptions, retryAfter} from 'superqueue/http';
import {type Client, TIMEOUT_MS} from './simulate.js';

const GUESS = 64;
const RETRIES = 8;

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
      const delays = {retries: RETRIES, minTimeout: 100, maxTimeout: 30_000, randomize: true};
      return call =>
        pRetry(() => queue.add(call), {...delays, onFailedAttempt: ({error}) => pause(error)});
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
