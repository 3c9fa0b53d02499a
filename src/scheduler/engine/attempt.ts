import type {TaskContext} from '../types.js';

/** The argument of one attempt. */
export class Attempt implements TaskContext {
  // Made on demand: an AbortController costs many times what scheduling a task does.
  #controller: AbortController | undefined;

  constructor(readonly attempt: number) {}

  get signal(): AbortSignal {
    return (this.#controller ??= new AbortController()).signal;
  }

  static isAborted(context: Attempt): boolean {
    return context.#controller?.signal.aborted === true;
  }

  /** Static, so that tasks do not find it on their context. */
  static abort(context: Attempt, reason: unknown): void {
    (context.#controller ??= new AbortController()).abort(reason);
  }
}
