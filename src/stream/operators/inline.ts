// The operators that handle each value at once: `pipe`, `split`, `clone`, `collect`, `discard`.

import {captureScope} from '../../scheduler/scope.js';
import type {Channel} from '../channel.js';
import {Stage} from '../stage.js';
import type {Route} from './route.js';

export class InlineStage<T> extends Stage<T> {
  constructor(
    name: string,
    input: Channel<T>,
    outputCount: number,
    private readonly route: Route,
    private readonly fn?: (value: T) => unknown,
  ) {
    super(name, [input], outputCount);
    if (fn) this.scope = captureScope();
  }

  protected work(): void {
    const {input, outputs, route, fn} = this;
    while (input.ready && this.mayProceed()) {
      const value = this.take();
      route(outputs, fn === undefined ? value : fn(value));
    }
  }
}
