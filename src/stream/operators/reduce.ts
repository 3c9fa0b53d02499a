// `reduce`: a final reader whose callbacks run one at a time, each with the result of the last.

import {checkFunction} from '../../support/check.js';
import type {StageChannel} from '../core/stage.js';
import {Scheduled} from './scheduled.js';

class OneAtATime<T> extends Scheduled<T> {
  override setConcurrency(): void {}
}

export function reduce<T, A>(
  input: StageChannel<T>,
  fn: (accumulator: A, value: T) => A | PromiseLike<A>,
  accumulator: A,
): Promise<A> {
  checkFunction('callback', fn);
  const keep = (_: unknown, result: unknown): void => void (accumulator = result as A);
  const {stage} = new OneAtATime('reduce', input, 0, keep, value => fn(accumulator, value), 1);
  return stage.promise(() => accumulator);
}
