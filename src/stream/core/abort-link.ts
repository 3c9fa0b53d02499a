// Ties a queue, and all that is downstream of it, to an abort signal.
// Invariant: the signal is watched only while the queue is open or a stage downstream is at work.

import {abortError, watchSignal} from '../../host/signals.js';

export class AbortLink {
  private holders = 0;
  private unwatch: (() => void) | undefined = undefined;

  constructor(
    private readonly signal: AbortSignal,
    private readonly cancel: (error: Error) => void,
  ) {}

  hold(): void {
    if (this.holders++ > 0 || this.signal.aborted) return;
    this.unwatch = watchSignal(this.signal, () => this.check());
  }

  release(): void {
    if (--this.holders === 0) this.unwatch?.();
  }

  /** Cancels the queue if the signal has aborted, which it may have while nobody held on. */
  check(): void {
    if (this.signal.aborted) this.cancel(abortError(this.signal));
  }
}
