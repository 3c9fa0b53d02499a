// `flat`: reads each value as a source of its own, on demand.

import {Cursor, END, isSource, PENDING} from '../../scheduler/cursor.js';
import {captureScope} from '../../scheduler/scope.js';
import type {Channel} from '../channel.js';
import {Stage} from '../stage.js';

export class FlatStage extends Stage {
  private cursor: Cursor<unknown> | undefined = undefined;
  private readonly ready = (): void => this.wake();

  constructor(input: Channel<unknown>) {
    super('flat', [input], 1);
    this.scope = captureScope();
  }

  override get running(): number {
    return this.cursor?.reading ? 1 : 0;
  }

  protected work(): void {
    const output = this.outputs[0]!;
    while (this.mayProceed()) {
      if (this.cursor !== undefined) {
        const value = this.cursor.pull();
        if (value === PENDING) return;
        if (value === END) this.cursor = undefined;
        else output.put(value);
        this.pump.slice.tick();
      } else if (this.input.ready) {
        const value = this.take();
        if (typeof value === 'string' || !isSource(value)) output.put(value);
        else this.cursor = new Cursor(value, this.ready);
      } else {
        return;
      }
    }
  }

  protected override get busy(): boolean {
    return this.isOpen && this.cursor !== undefined;
  }

  protected override release(cause: unknown): void {
    this.cursor?.close(cause);
    this.cursor = undefined;
  }
}
