// `flat`: reads each value as a source of its own, on demand.

import {captureContext} from '../../host/async-context.js';
import {isSource, SourceReader} from '../../host/source-reader.js';
import {shortLived} from '../../support/short-lived.js';
import {Operator} from '../core/operator.js';
import type {Activity, StageChannel} from '../core/stage.js';

export class Flat extends Operator {
  private reader: SourceReader<unknown> | undefined = undefined;
  private readonly ready = shortLived((): void => this.stage.wake());

  constructor(input: StageChannel<unknown>) {
    super('flat', [input], 1);
    this.stage.asyncContext = captureContext(true);
  }

  activity(): Activity {
    return {running: this.reader?.reading ? 1 : 0, occupied: this.busy};
  }

  work(): void {
    const {stage} = this;
    while (this.reader === undefined || stage.readSource(this.reader)) {
      this.reader = undefined;
      if (!stage.input.ready || !stage.mayProceed()) return;
      const value = stage.take();
      if (typeof value === 'string' || !isSource(value)) stage.outputs[0]!.put(value);
      else this.reader = new SourceReader(value, this.ready);
    }
  }

  override get busy(): boolean {
    return this.stage.isOpen && this.reader !== undefined;
  }

  release(cause: unknown): void {
    this.reader?.close(cause);
    this.reader = undefined;
  }
}
