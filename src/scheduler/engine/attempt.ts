import {LazySignal} from '../../host/signals.js';
import {checkCost} from '../limits/cost.js';
import type {Permit} from '../limits/limit.js';
import type {AttemptContext, Cost} from '../types.js';

/** The argument of one attempt. Its statics are for the library, so tasks do not find them. */
export class Attempt implements AttemptContext {
  #signal: LazySignal | undefined;
  readonly #permits: Permit | undefined;

  constructor(
    readonly attempt: number,
    permits?: Permit,
  ) {
    this.#permits = permits;
  }

  get signal(): AbortSignal {
    return (this.#signal ??= new LazySignal()).signal;
  }

  get setCost(): (cost: Cost) => void {
    return given => {
      const cost = checkCost('cost', given);
      for (let permit = this.#permits; permit; permit = permit.sibling) permit.checkCost?.(cost);
      for (let permit = this.#permits; permit; permit = permit.sibling) permit.setCost?.(cost);
    };
  }

  get [Symbol.toStringTag](): string {
    return 'TaskContext';
  }

  static aborted(context: Attempt): {reason: unknown} | undefined {
    return context.#signal?.aborted;
  }

  static abort(context: Attempt, reason: unknown): void {
    (context.#signal ??= new LazySignal()).abort(reason);
  }
}
