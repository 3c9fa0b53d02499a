// `opipe`: results wait here until all earlier ones have gone out. A value that fails or is dropped
// leaves a gap that never closes, so nothing after it follows.

import {BUFFER} from '../../scheduler/index.js';
import {Scheduled} from './scheduled.js';

export class Ordered<T> extends Scheduled<T> {
  private nextOut = 0;
  private readonly early = new Map<number, unknown>();

  protected override admits(): boolean {
    const ahead = this.feeder.count - this.nextOut;
    const room = Math.max(
      this.stage.outputs[0]!.capacity,
      this.isKeyed && this.lookahead() > BUFFER ? this.lookahead() : 0,
    );
    return ahead < this.feeder.limit + room && super.admits();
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

  override flush(): void {
    this.early.clear();
    super.flush();
  }
}
