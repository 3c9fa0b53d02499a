// What a user might write instead. Each call retries eight times in its slot, after `Retry-After` or
// else 1, 2, 4… seconds.

import {DefaultRateLimiter} from '@smithy/util-retry';
import {sleep} from '../jobs/servers.js';
import type {Program} from './run.js';

const RETRIES = 8;

interface Refusal {
  status?: number;
  headers?: {'retry-after'?: number};
}

const isPushback = ({status}: Refusal): boolean => status !== undefined && status !== 500;

/** What a program does around each attempt, and how many calls it has under way. */
interface Control {
  slots(): number;
  before?(): unknown;
  after?(refusal: Refusal | undefined, startedAt: number): void;
}

function within(timeout: number | undefined, work: Promise<unknown>): Promise<unknown> {
  if (timeout === undefined || timeout === Infinity) return work;
  return new Promise((resolve, reject) => {
    const timer = setTimeout(reject, timeout, {status: 408});
    work.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}

const pooled =
  (makeControl: () => Control): Program =>
  () => {
    const control = makeControl();
    const waiting: (() => void)[] = [];
    let running = 0;
    function fill(): void {
      for (; waiting.length > 0 && running + 1 <= control.slots(); running++) waiting.shift()!();
    }
    async function retrying(call: () => Promise<unknown>, timeout?: number): Promise<unknown> {
      for (let failures = 0; ; failures++) {
        await control.before?.();
        const startedAt = Date.now();
        try {
          await within(timeout, call());
          return control.after?.(undefined, startedAt);
        } catch (error) {
          control.after?.(error as Refusal, startedAt);
          if (failures === RETRIES) throw error;
          await sleep(1000 * ((error as Refusal).headers?.['retry-after'] || 2 ** failures));
        }
      }
    }
    return (call, timeout) =>
      new Promise<void>(resolve => (waiting.push(resolve), fill()))
        .then(() => retrying(call, timeout))
        .finally(() => (running--, fill()));
  };

export const pool = (size: number): Program => pooled(() => ({slots: () => size}));

/** One more slot for each round of successes, and half as many after a refusal. */
export const aimd = pooled(() => {
  let [slots, cutAt] = [8, -1];
  return {
    slots: () => slots,
    after(refusal, startedAt) {
      if (refusal === undefined) slots = Math.min(100, slots + 1 / slots);
      else if (isPushback(refusal) && startedAt > cutAt)
        [slots, cutAt] = [Math.max(1, slots / 2), Date.now()];
    },
  };
});

/** The SDK's own rate limiter in a pool of 100, told that all pushback is throttling. */
export const awsAdaptive = pooled(() => {
  const limiter = new DefaultRateLimiter();
  // A virtual timer of under a millisecond would fire with no time having passed.
  Object.assign(DefaultRateLimiter, {
    setTimeoutFn: (wake: () => void, ms: number) => setTimeout(wake, Math.ceil(ms)),
  });
  let turn: Promise<void> = Promise.resolve();
  return {
    slots: () => 100,
    // In turn, which spares the simulation a hundred callers that poll for each token.
    before: () => (turn = turn.then(() => limiter.getSendToken())),
    after: refusal =>
      limiter.updateClientSendingRate(
        refusal && isPushback(refusal) ? {errorType: 'THROTTLING'} : {},
      ),
  };
});
