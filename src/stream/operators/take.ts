// `take`: passes on the first values, then stops what is upstream.

import {checkCount} from '../../scheduler/check.js';
import type {Channel} from '../channel.js';
import {Operator} from '../operator.js';

export class Take<T> extends Operator<T> {
  constructor(
    input: Channel<T>,
    private readonly count: number,
  ) {
    checkCount('count', count);
    super('take', [input], 1);
  }

  work(): void {
    while (this.stage.received < this.count && this.stage.input.ready && this.stage.mayProceed()) {
      this.stage.outputs[0]!.put(this.stage.take());
    }
    if (this.stage.received === this.count) this.stage.stop();
  }
}
