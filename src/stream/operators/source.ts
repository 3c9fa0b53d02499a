// `Superqueue.from`: reads a source, but only once its queue is being read.

import {captureContext} from '../../host/async-context.js';
import {afterMicrotasks} from '../../host/event-loop.js';
import {type Source, SourceReader} from '../../host/source-reader.js';
import {turnMeter} from '../../host/turn-meter.js';
import {type Recorder, recordersOf} from '../../scheduler/index.js';
import {shortLived} from '../../support/short-lived.js';
import {Operator} from '../core/operator.js';
import {type Activity, channelOf, type StageChannel} from '../core/stage.js';

export class From<T> extends Operator<T> {
  private readonly reader: SourceReader<unknown>;
  private ended = false;
  private isFlushDue = false;

  constructor(private readonly source: Source<T>) {
    const reader = new SourceReader<unknown>(source, () => this.arrived());
    super('from', [], 1);
    this.reader = reader;
    this.stage.asyncContext = captureContext(true);
  }

  activity(): Activity {
    const running = this.stage.isOpen && this.reader.reading ? 1 : 0;
    return {running, occupied: true, blocked: !this.wanted()};
  }

  work(): void {
    this.ended ||= this.stage.readSource(this.reader, this.wanted);
  }

  get isInMemory(): boolean {
    return this.reader.array !== undefined;
  }

  supply(): void {
    if (!this.reader.hasItem) return;
    try {
      this.stage.outputs[0]!.put(this.reader.nextItem());
      this.stage.fillFrom(this.reader);
    } catch (error) {
      this.stage.fail(error); // Even an array can throw, from a getter or a proxy.
    }
    this.stage.wake();
  }

  override get exhausted(): boolean {
    return this.ended;
  }

  recorders(): Recorder[] {
    return recordersOf(this.source);
  }

  windDown(): StageChannel<unknown>[] {
    const inner = channelOf(this.source);
    return inner ? [inner] : [];
  }

  release(cause: unknown): void {
    this.reader.close(cause);
  }

  /**
   * A read has ended, in the async context that began it. The next is begun here, without a step. A source
   * that is quick gets to fill the buffer before its reader is woken, so that later stages work in runs.
   */
  private arrived(): void {
    const {stage} = this;
    const output = stage.outputs[0]!;
    if (turnMeter.isStreaming && (this.isFlushDue ||= afterMicrotasks(this.flushOutput)))
      output.cork();
    stage.work();
    if (this.reader.reading) return;
    output.uncork();
    if (this.ended) stage.wake();
  }

  private readonly flushOutput = shortLived((): void => {
    this.isFlushDue = false;
    this.stage.outputs[0]!.uncork();
  });

  private readonly wanted = shortLived((): boolean => {
    const {reader, observer, paused} = this.stage.outputs[0]!;
    return reader !== undefined || (observer?.wantsValue === true && !paused);
  });
}
