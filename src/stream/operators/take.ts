// `take`: passes on the first values, then stops what is upstream.

import {checkCount} from '../../support/check.js';
import {Operator} from '../core/operator.js';
import type {StageChannel} from '../core/stage.js';

export class Take<T> extends Operator<T> {
  constructor(
    input: StageChannel<T>,
    private readonly count: number,
  ) {
    checkCount('count', count);
    super('take', [input], 1);
  }

  work(): void {
    while (this.stage.received < this.count && this.stage.input.ready && this.stage.mayProceed()) {
      this.stage.outputs[0]!.put(this.stage.take());
    }
    if (this.stage.received === this.count) this.stage.close();
  }
}
