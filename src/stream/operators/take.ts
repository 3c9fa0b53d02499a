// `take`: passes on the first values, then stops what is upstream.

import {checkCount} from '../../scheduler/check.js';
import type {Channel} from '../channel.js';
import {Stage} from '../stage.js';

export class TakeStage<T> extends Stage<T> {
  constructor(
    input: Channel<T>,
    private readonly count: number,
  ) {
    checkCount('count', count);
    super('take', [input], 1);
  }

  protected work(): void {
    while (this.received < this.count && this.input.ready && this.mayProceed()) {
      this.outputs[0]!.put(this.take());
    }
    if (this.received === this.count) this.stop();
  }
}
