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

/** Work was aborted, cancelled or cleared. If a signal or `cancel(reason)` did it, `cause` is the reason. */
export class TaskAbortedError extends Error {
  override readonly name = 'TaskAbortedError';
  readonly code = 'ERR_TASK_ABORTED';

  constructor(message = 'The task was aborted', options?: Cause) {
    super(message, options);
  }
}

/** Which task it was, as far as it has these. */
interface TaskLabels {
  readonly id?: string | undefined;
  readonly key?: string | number | undefined;
  readonly stage?: string | undefined;
}

/** Names its task, in fields and at the end of its message. */
class LateTaskError extends Error {
  declare readonly id?: string;
  declare readonly key?: string | number;
  /** The name of the task's stage. */
  declare readonly stage?: string;

  constructor(message: string, labels: TaskLabels = {}) {
    const known = Object.entries(labels).filter(([, value]) => value !== undefined);
    const text = known.map(([name, value]) => `${name} ${JSON.stringify(value)}`).join(', ');
    super(text ? `${message} (${text})` : message);
    Object.assign(this, Object.fromEntries(known));
  }
}

/** An attempt ran for longer than its `timeout`. */
export class TaskTimeoutError extends LateTaskError {
  override readonly name = 'TaskTimeoutError';
  readonly code = 'ERR_TASK_TIMEOUT';

  constructor(
    readonly timeout: number,
    task?: TaskLabels,
  ) {
    super(`The task timed out after ${timeout} ms`, task);
  }
}

/** A task waited for longer than its `maxWait`, and never ran. */
export class TaskExpiredError extends LateTaskError {
  override readonly name = 'TaskExpiredError';
  readonly code = 'ERR_TASK_EXPIRED';

  constructor(
    readonly maxWait: number,
    task?: TaskLabels,
  ) {
    super(`The task did not start within ${maxWait} ms`, task);
  }
}
