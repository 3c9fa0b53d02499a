// `Superqueue.from`: reads a source, but only once its queue is being read.

import {Cursor, END, PENDING, type Source} from '../../scheduler/cursor.js';
import {captureScope} from '../../scheduler/scope.js';
import {Stage} from '../stage.js';

export class SourceStage<T> extends Stage<T> {
  private readonly cursor: Cursor<T>;
  private ended = false;

  constructor(source: Source<T>) {
    const cursor = new Cursor(source, () => this.wake());
    super('from', [], 1);
    this.cursor = cursor;
    this.scope = captureScope();
  }

  override get running(): number {
    return this.isOpen && this.cursor.reading ? 1 : 0;
  }

  override get occupied(): boolean {
    return true;
  }

  override get blocked(): boolean {
    return super.blocked || !this.wanted;
  }

  protected work(): void {
    const output = this.outputs[0]!;
    while (!this.ended && this.wanted && this.mayProceed()) {
      const value = this.cursor.pull();
      if (value === PENDING) return;
      if (value === END) return void (this.ended = true);
      this.received++;
      this.pump.slice.tick();
      output.put(value);
    }
  }

  protected override get exhausted(): boolean {
    return this.ended;
  }

  protected override release(cause: unknown): void {
    this.cursor.close(cause);
  }

  private get wanted(): boolean {
    const {reader, hand, paused} = this.outputs[0]!;
    return reader !== undefined || (hand?.wantsValue === true && !paused);
  }
}
