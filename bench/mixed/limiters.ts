// The limiters of the mixed worlds, from three requests a minute up. A request costs 1 on average.

import {sleep} from '../jobs/servers.js';

export interface Limiter {
  /** Lets a request in and returns nothing, or returns the wait that it would ask for. */
  enter(cost: number): number | undefined;
  /** Does a request that was let in. */
  work(ms: number, cost: number): Promise<void>;
}

export interface Size {
  readonly perSecond: number;
  readonly callMs: number;
  /** Of a window, or the time in which a bucket fills. */
  readonly spanMs: number;
  /** The dearest request, which always has to fit. */
  readonly mostCost: number;
}

const capacityOf = ({perSecond, mostCost}: Size, ms: number): number =>
  Math.max(mostCost, Math.round((perSecond * ms) / 1000));

export function slots(size: Size): Limiter {
  let free = capacityOf(size, size.callMs);
  return {
    enter: cost => (cost <= free + 1e-9 ? void (free -= cost) : size.callMs),
    work: (ms, cost) => sleep(ms).then(() => void (free += cost)),
  };
}

export function bucket(size: Size): Limiter {
  const [burst, rate] = [capacityOf(size, size.spanMs), size.perSecond / 1000];
  let [tokens, at] = [burst, 0];
  return {
    enter(cost) {
      tokens = Math.min(burst, tokens + (Date.now() - at) * rate);
      at = Date.now();
      return cost <= tokens ? void (tokens -= cost) : (cost - tokens) / rate;
    },
    work: sleep,
  };
}

/** If it counts refusals it is like HAProxy's, in which the last window fades out evenly. */
export function window(size: Size, countsRefusals = false): Limiter {
  const limit = capacityOf(size, size.spanMs);
  const windowMs = (limit * 1000) / size.perSecond;
  let [used, before, endsAt] = [0, 0, windowMs];
  return {
    enter(cost) {
      for (; Date.now() >= endsAt; endsAt += windowMs) [before, used] = [used, 0];
      const leftMs = endsAt - Date.now();
      if (!countsRefusals) return used + cost > limit ? leftMs : void (used += cost);
      used += cost;
      const excess = Math.floor(used + (before * leftMs) / windowMs) - limit;
      if (excess <= 0) return undefined;
      return used + cost <= limit
        ? ((excess + cost) * windowMs) / before
        : leftMs + windowMs * (1 - (limit - cost) / used);
    },
    work: sleep,
  };
}

/** It refuses nothing, and works through its queue even for callers that have gone. */
export function queue(size: Size): Limiter {
  const freeAt = Array<number>(capacityOf({...size, mostCost: 1}, size.callMs)).fill(0);
  return {
    enter: () => undefined,
    work(ms) {
      const worker = freeAt.indexOf(Math.min(...freeAt));
      freeAt[worker] = Math.max(freeAt[worker]!, Date.now()) + ms;
      return sleep(freeAt[worker] - Date.now());
    },
  };
}

export const LIMITERS: Record<string, (size: Size) => Limiter> = {
  none: () => ({enter: () => undefined, work: sleep}),
  slots,
  bucket,
  window,
  'counting window': size => window(size, true),
  queue,
};
