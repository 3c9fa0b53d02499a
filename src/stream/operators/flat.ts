// `flat`: reads each value as a source of its own, on demand.

import {Cursor, END, isSource, PENDING} from '../../scheduler/cursor.js';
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
    const output = this.stage.outputs[0]!;
    while (this.stage.mayProceed()) {
      if (this.cursor !== undefined) {
        const value = this.cursor.pull();
        if (value === PENDING) return;
        if (value === END) this.cursor = undefined;
        else output.put(value);
        this.stage.pump.slice.tick();
      } else if (this.stage.input.ready) {
        const value = this.stage.take();
        if (typeof value === 'string' || !isSource(value)) output.put(value);
        else this.cursor = new Cursor(value, this.ready);
      } else {
        return;
      }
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
