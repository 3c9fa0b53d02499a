// The operators that handle each value at once: `pipe`, `split`, `clone`, `collect`, `discard`.

import {captureScope} from '../../scheduler/scope.js';
import type {Channel} from '../channel.js';
import {Operator} from '../operator.js';
import type {Route} from './route.js';

export class Inline<T> extends Operator<T> {
  constructor(
    name: string,
    input: Channel<T>,
    outputCount: number,
    private readonly route: Route,
    private readonly fn?: (value: T) => unknown,
  ) {
    super(name, [input], outputCount);
    if (fn) this.stage.scope = captureScope();
  }

  work(): void {
    const {stage, route, fn} = this;
    while (stage.input.ready && stage.mayProceed()) {
      const value = stage.take();
      route(stage.outputs, fn === undefined ? value : fn(value));
    }
  }
}
