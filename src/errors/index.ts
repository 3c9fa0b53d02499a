/** The options of `Error`, spelt out so that these types need no recent `lib`. */
interface Cause {
  cause?: unknown;
}

/** A task or value was refused because the queue already holds `maxSize` of them. */
export class QueueFullError extends Error {
  override readonly name = 'QueueFullError';
  readonly code = 'ERR_QUEUE_FULL';

  constructor(readonly maxSize: number) {
    super(`The queue is full (maxSize is ${maxSize})`);
  }
}

/** A task or value was refused because the queue is closed, ended or stopped. */
export class QueueClosedError extends Error {
  override readonly name = 'QueueClosedError';
  readonly code = 'ERR_QUEUE_CLOSED';

  constructor(message = 'The queue is closed', options?: Cause) {
    super(message, options);
  }
}

/** Work was called off. If a signal or `cancel(reason)` did it, `cause` is the reason. */
export class TaskAbortedError extends Error {
  override readonly name = 'TaskAbortedError';
  readonly code = 'ERR_TASK_ABORTED';

  constructor(message = 'The task was aborted', options?: Cause) {
    super(message, options);
  }
}

/** An attempt ran for longer than its `timeout`. */
export class TaskTimeoutError extends Error {
  override readonly name = 'TaskTimeoutError';
  readonly code = 'ERR_TASK_TIMEOUT';

  constructor(readonly timeout: number) {
    super(`The task timed out after ${timeout} ms`);
  }
}

/** A task waited for longer than its `maxWait`, and never ran. */
export class TaskExpiredError extends Error {
  override readonly name = 'TaskExpiredError';
  readonly code = 'ERR_TASK_EXPIRED';

  constructor(readonly maxWait: number) {
    super(`The task did not start within ${maxWait} ms`);
  }
}
