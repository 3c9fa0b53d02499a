// `flat`: reads each value as a source of its own, on demand.

import {captureContext} from '../../host/async-context.js';
import {isSource, SourceReader} from '../../host/source-reader.js';
import {shortLived} from '../../support/short-lived.js';
import {Operator} from '../core/operator.js';
import {windDown} from '../core/shutdown.js';
import {type Activity, channelOf, type StageChannel, stagesBefore} from '../core/stage.js';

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

/** All of its values are there already, so reading it starts nothing. */
const isInMemory = ({ended, writer}: StageChannel<unknown>): boolean =>
  ended || writer?.operator.isInMemory === true;

export class Flat extends Operator {
  /** Set by `stop()` if only pipelines are still read: those that it has yet to come to. */
  private lastPipelines: unknown[] | undefined = undefined;
  private source: unknown = undefined;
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
    if (stage.isWindingDown) {
      for (const inner of this.findPipelines()) {
        inner.setPaused(false);
        windDown(inner);
      }
    }
    while (this.reader === undefined || stage.readSource(this.reader)) {
      this.reader = this.source = undefined;
      const last = this.lastPipelines;
      if (!(last ? last.length > 0 : stage.input.ready) || !stage.mayProceed()) return;
      const value = last ? last.shift() : stage.take();
      if (typeof value === 'string' || !isSource(value)) stage.outputs[0]!.put(value);
      else this.reader = new SourceReader((this.source = value), this.ready);
    }
  }

  override get busy(): boolean {
    return this.stage.isOpen && (this.reader !== undefined || Boolean(this.lastPipelines?.length));
  }

  /**
   * It goes on with results that are waited for. Otherwise what it reads is a source, which may be endless.
   * A pipeline is stopped in turn and read to its end, since its callbacks may be running.
   */
  windDown(): StageChannel<unknown>[] {
    const {input, outputs} = this.stage;
    const hasResults = stagesBefore(input).some(({operator}) => operator.isScheduled);
    if (!hasResults || !isRead(outputs[0]!)) this.lastPipelines = [];
    if (this.lastPipelines && !channelOf(this.source)) this.release(undefined);
    return this.findPipelines();
  }

  /** Those that it is reading or has in its input, and that have yet to be stopped. */
  private findPipelines(): StageChannel<unknown>[] {
    const {stage, lastPipelines} = this;
    const {values, writer, stopped} = stage.input;
    const waiting = Array.from({length: stopped ? 0 : values.length}, (_, index) =>
      values.at(index),
    );
    if (lastPipelines) {
      for (const value of waiting) if (channelOf(value)) lastPipelines.push(value);
      // A queue that is fed directly keeps its values.
      while (writer !== undefined && values.length > 0) stage.input.take();
    }
    return [this.source, ...waiting]
      .flatMap(value => channelOf(value) ?? [])
      .filter(inner => !inner.isWindingDown && (lastPipelines || !isInMemory(inner)));
  }

  release(cause: unknown): void {
    this.reader?.close(cause);
    this.reader = this.source = undefined;
  }
}
