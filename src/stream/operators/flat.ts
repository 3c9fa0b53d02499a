// `flat`: reads each value as a source of its own, on demand.

import {Cursor, isSource} from '../../scheduler/cursor.js';
import {captureScope} from '../../scheduler/scope.js';
import type {Channel} from '../channel.js';
import {type Activity, Operator} from '../operator.js';

export class Flat extends Operator {
  private cursor: Cursor<unknown> | undefined = undefined;
  private readonly ready = (): void => this.stage.wake();

  constructor(input: Channel<unknown>) {
    super('flat', [input], 1);
    this.stage.scope = captureScope();
  }

  override activity(): Activity {
    return {running: this.cursor?.reading ? 1 : 0, occupied: this.busy};
  }

  work(): void {
    const {stage} = this;
    while (this.cursor === undefined || stage.pour(this.cursor)) {
      this.cursor = undefined;
      if (!stage.input.ready || !stage.mayProceed()) return;
      const value = stage.take();
      if (typeof value === 'string' || !isSource(value)) stage.outputs[0]!.put(value);
      else this.cursor = new Cursor(value, this.ready);
    }
  }

  override get busy(): boolean {
    return this.stage.isOpen && this.cursor !== undefined;
  }

  override release(cause: unknown): void {
    this.cursor?.close(cause);
    this.cursor = undefined;
  }
}
