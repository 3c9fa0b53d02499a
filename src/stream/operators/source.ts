// `Superqueue.from`: reads a source, but only once its queue is being read.

import {Cursor, type Source} from '../../scheduler/cursor.js';
import {captureScope} from '../../scheduler/scope.js';
import {type Activity, Operator} from '../operator.js';

export class From<T> extends Operator<T> {
  private readonly cursor: Cursor<unknown>;
  private ended = false;

  constructor(source: Source<T>) {
    const cursor = new Cursor<unknown>(source, () => this.stage.wake());
    super('from', [], 1);
    this.cursor = cursor;
    this.stage.scope = captureScope();
  }

  override activity(): Activity {
    const running = this.stage.isOpen && this.cursor.reading ? 1 : 0;
    return {running, occupied: true, blocked: !this.wanted()};
  }

  work(): void {
    this.ended ||= this.stage.pour(this.cursor, this.wanted);
  }

  override get exhausted(): boolean {
    return this.ended;
  }

  override release(cause: unknown): void {
    this.cursor.close(cause);
  }

  private readonly wanted = (): boolean => {
    const {reader, hand, paused} = this.stage.outputs[0]!;
    return reader !== undefined || (hand?.wantsValue === true && !paused);
  };
}
