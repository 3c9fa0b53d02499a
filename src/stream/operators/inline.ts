// The operators that handle each value at once: `pipe`, `filter`, `tap`, `split`, `clone`, `collect`, `discard`.

import {captureContext} from '../../host/async-context.js';
import {Operator} from '../core/operator.js';
import type {StageChannel} from '../core/stage.js';
import type {Route} from './route.js';

export class Inline<T> extends Operator<T> {
  constructor(
    name: string,
    input: StageChannel<T>,
    outputCount: number,
    private readonly route: Route,
    private readonly fn?: (value: T) => unknown,
  ) {
    super(name, [input], outputCount);
    if (fn) this.stage.asyncContext = captureContext(true);
  }

  work(): void {
    const {stage, route, fn} = this;
    while (stage.input.ready && stage.mayProceed()) {
      const value = stage.take();
      route(stage.outputs, fn === undefined ? value : fn(value), value);
    }
  }
}
