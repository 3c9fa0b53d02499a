// An error on its way down a pipeline, possibly along several branches.
// Invariant: if it reaches no reader and a branch that nobody reads holds it, it is one unhandled
// rejection.

import {noop} from '../../support/promises.js';

/** A channel that has the failure at its end. */
interface Holder {
  readonly isRead: boolean;
}

export class Failure {
  private readonly holders = new Set<Holder>();
  private reported: boolean;
  private rejection: Promise<never> | undefined = undefined;

  /** A `requested` failure is a cancellation, which nobody has to be told about. */
  constructor(
    readonly error: unknown,
    readonly requested = false,
  ) {
    this.reported = requested;
  }

  /** Hands the error to a reader. */
  report(): unknown {
    this.reported = true;
    return this.error;
  }

  heldBy(channel: Holder): void {
    this.holders.add(channel);
  }

  leave(channel: Holder): void {
    if (this.holders.delete(channel)) this.review();
  }

  /** To be called when a holder has been added or has gained a reader. */
  review(): void {
    if (this.reported || this.isRead()) {
      this.rejection?.catch(noop);
      this.rejection = undefined;
    } else if (this.holders.size > 0) {
      this.rejection ??= Promise.reject(this.error);
    }
  }

  private isRead(): boolean {
    for (const channel of this.holders) if (channel.isRead) return true;
    return false;
  }
}
