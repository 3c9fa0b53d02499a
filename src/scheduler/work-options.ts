// The options that `map`, `each`, `filter` and stream stages have in common.

import {
  checkFunction,
  checkLimit,
  checkNumber,
  checkOptions,
  checkString,
  optional,
  wrongType,
} from '../support/check.js';
import {readJournal, type Recorder} from './clients/recorder.js';
import {Engine, ENGINE} from './engine/engine.js';
import {ATTEMPT_OPTIONS, type Policy, readPolicy} from './engine/policy.js';
import type {PaceFactory} from './limits/learner.js';
import type {Limiter} from './limits/limiter.js';
import type {Scheduler} from './scheduler.js';
import type {AttemptOptions, Cost, Journal, Key} from './types.js';

export interface WorkOptions<T> extends AttemptOptions {
  /** Most callbacks running at once. Defaults to the limit of `scheduler` if that is finite. */
  concurrency?: number | undefined;
  /** Share this scheduler's slots, rate limit, pause, task defaults, stats and events. Closing it bypasses `onError`. */
  scheduler?: Scheduler | undefined;
  /** The priority of the callbacks on `scheduler`. Default 0. */
  priority?: number | undefined;
  /** Values of one key start in order, `keyConcurrency` at a time. */
  key?: ((value: T) => Key | undefined) | undefined;
  /** What a value is charged by weighted rate limits. */
  cost?: ((value: T) => Cost | undefined) | undefined;
  /** Shown by a queue's `snapshot()` and by `showProgress`. */
  name?: string | undefined;
  /** Names a value: in the journal, and on events and timeouts. */
  id?: ((value: T) => Key) | undefined;
  /** Records each result, so that a rerun gets it without calling the callback. Needs `name` and `id`. */
  journal?: Journal | undefined;
}

export interface CheckedWork<T> extends Pick<
  WorkOptions<T>,
  'concurrency' | 'key' | 'cost' | 'name' | 'id'
> {
  readonly engine: Engine;
  readonly recorder: Recorder | undefined;
  readonly priority: number;
  /** It has a `key`, a `cost` or an `id` to call for each value. */
  readonly asksOfValues: boolean;
  readonly policy: Policy | undefined;
}

export const WORK_OPTIONS = [
  'concurrency',
  'scheduler',
  'priority',
  'key',
  'cost',
  'name',
  'id',
  'journal',
  'pace',
  ...ATTEMPT_OPTIONS,
];

/** A number stands for `concurrency`. */
export const toOptions = <O extends object>(options: O | number = {} as O): O =>
  typeof options === 'number' ? ({concurrency: options} as O) : options;

/** Work without a scheduler has an engine of its own. That is where the `pace` of a spread `httpOptions()` goes. */
function engineFor({
  scheduler,
  pace,
}: {
  scheduler?: Scheduler | undefined;
  pace?: PaceFactory;
}): Engine {
  if (pace !== undefined) {
    if (!pace?.Limiter) throw wrongType('pace', 'made by adaptive()', pace);
    if (scheduler) throw new TypeError('Give the `pace` to the `scheduler`, not to the work on it');
    return new Engine(pace.Limiter as typeof Limiter, {limits: {pace}});
  }
  const engine = scheduler === undefined ? new Engine(undefined) : scheduler?.[ENGINE]?.();
  if (engine === undefined) throw wrongType('scheduler', 'a Scheduler', scheduler);
  return engine;
}

/** `known` are `WORK_OPTIONS` and those that the caller reads itself. */
export function readWork<T>(options: WorkOptions<T>, known: readonly string[]): CheckedWork<T> {
  return {
    engine: engineFor(checkOptions(options, known)),
    asksOfValues: (options.key ?? options.cost ?? options.id) !== undefined,
    concurrency: optional(checkLimit, 'concurrency', options.concurrency),
    priority: optional(checkNumber, 'priority', options.priority) ?? 0,
    policy: readPolicy(options),
    key: optional(checkFunction, 'key', options.key),
    cost: optional(checkFunction, 'cost', options.cost),
    name: optional(checkString, 'name', options.name),
    id: optional(checkFunction, 'id', options.id),
    recorder: readJournal(options),
  };
}
