import type {AttemptContext} from '../scheduler/index.js';
import {checkBoolean, checkFunction, checkOptions, optional} from '../support/check.js';
import {readServeOptions, type ServeOptions} from './serve-options.js';
import {Service} from './service.js';

export interface Server {
  /**
   * Takes no more jobs, waits for the handlers and disconnects. With `abort` their signals abort,
   * their callers get `TaskAbortedError`, and they are not waited for.
   */
  close(options?: {abort?: boolean | undefined}): Promise<void>;
}

/** The worker that `serve` returns. A stand-in for tests needs only the members of `Server`. */
export interface RunningServer extends Server {
  /** Resolves once it takes jobs. Rejects if Redis refuses it for good, or the queue is another program's. */
  readonly ready: Promise<void>;
  /** Whether it can take jobs now. */
  readonly isHealthy: boolean;
}

/**
 * Runs `handler` for the calls that `remote(name)` makes, in any process. Execution is at least
 * once, so a handler must be safe to repeat.
 */
export function serve<Input, Result>(
  name: string,
  handler: (input: Input, context: AttemptContext) => Result | PromiseLike<Result>,
  options: ServeOptions,
): RunningServer {
  const settings = readServeOptions(name, options);
  const service = new Service(checkFunction('handler', handler), settings);
  return {
    ready: service.ready.promise,
    get isHealthy() {
      return service.isHealthy;
    },
    async close(options = {}) {
      const {abort} = checkOptions(options, ['abort']);
      return service.close(optional(checkBoolean, 'abort', abort) ?? false);
    },
  };
}
