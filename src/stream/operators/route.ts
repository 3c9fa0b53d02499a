// Where the result of a callback goes, for the inline and the scheduled operators alike.

import {wrongType} from '../../support/check.js';
import {isThenable, noop} from '../../support/promises.js';
import type {StageChannel} from '../core/stage.js';

type Outputs = readonly StageChannel<unknown>[];
/** Only inline operators give the `value` that led to the result. */
export type Route = (outputs: Outputs, result: unknown, value?: unknown) => void;

/** `undefined` filters. */
export const forward: Route = (outputs, result) => {
  if (result !== undefined) outputs[0]!.put(result);
};

export function checkBranch(result: unknown): asserts result is [unknown, 0 | 1] | undefined {
  if (result === undefined) return;
  if (!Array.isArray(result)) {
    throw wrongType('callback()', '[value, 0], [value, 1] or undefined', result);
  }
  if (result[1] !== 0 && result[1] !== 1) throw wrongType('callback()[1]', '0 or 1', result[1]);
}

export const branch: Route = (outputs, result) => {
  checkBranch(result);
  if (result !== undefined) outputs[result[1]]!.put(result[0]);
};

export const broadcast: Route = (outputs, value) => {
  for (const output of outputs) output.put(value);
};

/** For `filter` and `tap`, which pass the value itself on. */
export const passing =
  (name: 'filter' | 'tap'): Route =>
  (outputs, answer, value) => {
    if (answer instanceof Promise) answer.catch(noop);
    if (isThenable(answer))
      throw new TypeError(
        `The callback of \`${name}\` returned a promise. Use \`upipe\` for async work.`,
      );
    if (answer || name === 'tap') outputs[0]!.put(value);
  };
