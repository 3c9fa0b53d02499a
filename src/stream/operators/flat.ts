// `flat`: reads each value as a source of its own, on demand.

import {captureContext} from '../../host/async-context.js';
import {isSource, SourceReader} from '../../host/source-reader.js';
import {shortLived} from '../../support/short-lived.js';
import {Operator} from '../core/operator.js';
import {type Activity, type StageChannel, stagesBefore} from '../core/stage.js';

/** After `stop()`: whether values of this channel still get to a reader, and not only to stages that drop them. */
function isRead(channel: StageChannel<unknown>): boolean {
  const channels = new Set([channel]);
  for (const {reader, ended} of channels) {
    if (ended) continue;
    if (!reader?.isWindingDown) return true;
    if (!reader.operator.isScheduled) for (const output of reader.outputs) channels.add(output);
  }
  return false;
}

export class Flat extends Operator {
  private isClosed = false;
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
    if (this.isClosed) return stage.dropInput();
    while (this.reader === undefined || stage.readSource(this.reader)) {
      this.reader = undefined;
      if (this.isClosed || !stage.input.ready || !stage.mayProceed()) return;
      const value = stage.take();
      if (typeof value === 'string' || !isSource(value)) stage.outputs[0]!.put(value);
      else this.reader = new SourceReader(value, this.ready);
    }
  }

  override get busy(): boolean {
    return this.stage.isOpen && this.reader !== undefined;
  }

  /** It goes on with results that are waited for. Otherwise what it reads is a source, which may be endless. */
  windDown(): void {
    const {input, outputs} = this.stage;
    const hasResults = stagesBefore(input).some(({operator}) => operator.isScheduled);
    if (!hasResults || !isRead(outputs[0]!)) this.release(undefined);
  }

  release(cause: unknown): void {
    this.isClosed = true;
    this.reader?.close(cause);
    this.reader = undefined;
  }
}
