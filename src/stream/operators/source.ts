// `Superqueue.from`: reads a source, but only once its queue is being read.

import {Cursor, END, PENDING, type Source} from '../../scheduler/cursor.js';
import {captureScope} from '../../scheduler/scope.js';
import {type Activity, Operator} from '../operator.js';

export class From<T> extends Operator<T> {
  private readonly cursor: Cursor<T>;
  private ended = false;

  constructor(source: Source<T>) {
    const cursor = new Cursor(source, () => this.stage.wake());
    super('from', [], 1);
    this.cursor = cursor;
    this.stage.scope = captureScope();
  }

  override activity(): Activity {
    const running = this.stage.isOpen && this.cursor.reading ? 1 : 0;
    return {running, occupied: true, blocked: !this.wanted};
  }

  work(): void {
    const output = this.stage.outputs[0]!;
    while (!this.ended && this.wanted && this.stage.mayProceed()) {
      const value = this.cursor.pull();
      if (value === PENDING) return;
      if (value === END) return void (this.ended = true);
      this.stage.received++;
      this.stage.pump.slice.tick();
      output.put(value);
    }
  }

  override get exhausted(): boolean {
    return this.ended;
  }

  override release(cause: unknown): void {
    this.cursor.close(cause);
  }

  private get wanted(): boolean {
    const {reader, hand, paused} = this.stage.outputs[0]!;
    return reader !== undefined || (hand?.wantsValue === true && !paused);
  }
}
