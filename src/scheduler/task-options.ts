// Checks the options of `add`, `addAll` and `enqueue`.

import {
  checkBoolean,
  checkNumber,
  checkString,
  optional,
  readSignal,
  wrongType,
} from '../support/check.js';
import {type Policy, readPolicy} from './engine/policy.js';
import {checkKey} from './engine/task.js';
import {checkCost} from './limits/cost.js';
import type {Cost, Key, TaskOptions} from './types.js';

export function readPriority(options: TaskOptions | number | undefined): number {
  if (options === undefined) return 0;
  if (typeof options === 'number') return checkNumber('priority', options);
  if (typeof options !== 'object' || options === null || Array.isArray(options)) {
    throw wrongType('options', 'an object or a priority', options);
  }
  return optional(checkNumber, 'priority', options.priority) ?? 0;
}

/** Everything but the priority. */
export interface CallOptions {
  readonly policy: Policy | undefined;
  readonly id: string | undefined;
  readonly signal: AbortSignal | undefined;
  readonly key: Key | undefined;
  readonly cost: Cost | undefined;
  readonly dedupe: boolean | undefined;
}

const NO_OPTIONS: TaskOptions = {};

/** `undefined` for a plain task, which then needs no side objects. */
export function readCallOptions(
  options: TaskOptions | number | undefined,
  defaults: Policy | undefined,
): CallOptions | undefined {
  if (typeof options !== 'object') {
    if (defaults === undefined) return undefined;
    options = NO_OPTIONS;
  }
  const policy = readPolicy(options, defaults);
  const id = optional(checkString, 'id', options.id);
  const signal = readSignal(options.signal);
  const key = optional(checkKey, 'key', options.key);
  const cost = optional(checkCost, 'cost', options.cost);
  const dedupe = optional(checkBoolean, 'dedupe', options.dedupe);
  if (dedupe && id === undefined) throw wrongType('id', 'a string when `dedupe` is set', id);
  if ((policy ?? id ?? signal ?? key ?? cost) === undefined) return undefined;
  return {policy, id, signal, key, cost, dedupe};
}
