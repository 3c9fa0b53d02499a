// `Superqueue.from`: reads a source, but only once its queue is being read.

import {captureContext} from '../../host/async-context.js';
import {type Source, SourceReader} from '../../host/source-reader.js';
import {Operator} from '../core/operator.js';
import type {Activity} from '../core/stage.js';

export class From<T> extends Operator<T> {
  private readonly reader: SourceReader<unknown>;
  private ended = false;

  constructor(source: Source<T>) {
    const reader = new SourceReader<unknown>(source, () => this.stage.wake());
    super('from', [], 1);
    this.reader = reader;
    this.stage.asyncContext = captureContext();
  }

  activity(): Activity {
    const running = this.stage.isOpen && this.reader.reading ? 1 : 0;
    return {running, occupied: true, blocked: !this.wanted()};
  }

  work(): void {
    this.ended ||= this.stage.readSource(this.reader, this.wanted);
  }

  override get exhausted(): boolean {
    return this.ended;
  }

  release(cause: unknown): void {
    this.reader.close(cause);
  }

  private readonly wanted = (): boolean => {
    const {reader, observer, paused} = this.stage.outputs[0]!;
    return reader !== undefined || (observer?.wantsValue === true && !paused);
  };
}
