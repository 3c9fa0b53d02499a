// `filter` and `tap`: each value passes as it is, or not at all.

import {captureContext} from '../../host/async-context.js';
import {checkFunction} from '../../support/check.js';
import {isThenable, noop} from '../../support/promises.js';
import {Operator} from '../core/operator.js';
import type {StageChannel} from '../core/stage.js';

export class Filter<T> extends Operator<T> {
  constructor(
    name: 'filter' | 'tap',
    input: StageChannel<T>,
    private readonly fn: (value: T) => unknown,
  ) {
    checkFunction('callback', fn);
    super(name, [input], 1);
    this.stage.asyncContext = captureContext();
  }

  work(): void {
    const {stage, fn} = this;
    while (stage.input.ready && stage.mayProceed()) {
      const value = stage.take();
      const answer = fn(value);
      if (isThenable(answer)) {
        if (answer instanceof Promise) answer.catch(noop);
        throw new TypeError(
          `The callback of \`${stage.name}\` returned a promise. Use \`upipe\` for async work.`,
        );
      }
      if (answer || stage.name === 'tap') stage.outputs[0]!.put(value);
    }
  }
}
