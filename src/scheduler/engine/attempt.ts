import {LazySignal} from '../../host/signals.js';
import {checkCost} from '../limits/cost.js';
import type {Permit} from '../limits/limit.js';
import type {AttemptContext, Cost} from '../types.js';

/** What most attempts do without. One field for both keeps an attempt as quick to make as it can be. */
class SignalAndPermits extends LazySignal {
  declare onAbort?: () => void;

  constructor(readonly permits?: Permit) {
    super();
  }
}

/** The argument of one attempt. Its statics are for the library, so tasks do not find them. */
export class Attempt implements AttemptContext {
  #state: SignalAndPermits | undefined;

  constructor(
    readonly attempt: number,
    permits?: Permit,
  ) {
    if (permits !== undefined) this.#state = new SignalAndPermits(permits);
  }

  get signal(): AbortSignal {
    return (this.#state ??= new SignalAndPermits()).signal;
  }

  get setCost(): (cost: Cost) => void {
    return given => {
      const cost = checkCost('cost', given);
      const first = this.#state?.permits;
      for (let permit = first; permit; permit = permit.sibling) permit.checkCost?.(cost);
      for (let permit = first; permit; permit = permit.sibling) permit.setCost?.(cost);
    };
  }

  get [Symbol.toStringTag](): string {
    return 'TaskContext';
  }

  static permits(context: Attempt): Permit | undefined {
    return context.#state?.permits;
  }

  static aborted(context: Attempt): {reason: unknown} | undefined {
    return context.#state?.aborted;
  }

  /** Streams of the common SDKs end quietly when they are aborted, so such a result may be half of one. */
  static isCutShort(context: Attempt): boolean {
    return context.#state?.cutsShort === true;
  }

  /** Hears every `abort`, without taking the signal. An attempt has one such listener. */
  static onAbort(context: Attempt, listener: () => void): void {
    (context.#state ??= new SignalAndPermits()).onAbort = listener;
  }

  static abort(context: Attempt, reason: unknown): void {
    (context.#state ??= new SignalAndPermits()).abort(reason);
    context.#state.onAbort?.();
  }
}
