// `opipe`: results wait here until all earlier ones have gone out. A value that fails or is dropped
// leaves a gap that never closes, so nothing after it follows.

import {PENDING} from '../../host/source-reader.js';
import {BUFFER} from '../../scheduler/index.js';
import {Scheduled} from './scheduled.js';

export class Ordered<T> extends Scheduled<T> {
  private nextOut = 0;
  private readonly early = new Map<number, unknown>();

  override take(isHungry: boolean): T | typeof PENDING {
    const {feeder, stage} = this;
    const lookahead = feeder.lookahead && stage.input.capacity > BUFFER ? stage.input.capacity : 0;
    const most = feeder.limit + Math.max(stage.outputs[0]!.capacity, lookahead);
    return feeder.count - this.nextOut < most ? super.take(isHungry) : PENDING;
  }

  protected override deliver(result: unknown, index: number): void {
    const {early} = this;
    if (index !== this.nextOut) return void early.set(index, result);
    super.deliver(result, this.nextOut++);
    while (early.has(this.nextOut)) {
      super.deliver(early.get(this.nextOut), this.nextOut);
      early.delete(this.nextOut++);
    }
  }

  flush(): void {
    this.early.clear();
  }
}
