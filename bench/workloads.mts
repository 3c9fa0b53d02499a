import {http, limitedFetch} from './http.mjs';
import * as streams from './streams.mjs';
import type {Workload} from './support.mjs';
import {
  abort,
  burst,
  cancel,
  guarded,
  keyed,
  priority,
  setPriority,
  signalled,
  steady,
  withLimits,
  withTimeout,
} from './tasks.mjs';

/** Those that run beside peers. */
export const raced = {
  steady,
  withTimeout,
  withLimits,
  burst,
  priority,
  guarded,
  keyed,
  signalled,
  ...streams,
};

export const workloads: Record<string, Workload> = {
  ...raced,
  http,
  limitedFetch,
  abort,
  cancel,
  setPriority,
};
