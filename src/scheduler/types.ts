/// <reference lib="esnext.disposable" preserve="true" />

// The public types of the scheduler.

/** Whatever a task threw. It is `any`, as in `Promise.catch`, so that you can read it without a cast. */
// eslint-disable-next-line @typescript-eslint/no-explicit-any
export type Thrown = any;

/** Names a group of tasks, such as a host or a tenant. */
export type Key = string | number;

/** One amount for every weighted rate limit, or an amount for each `unit`. */
export type Cost = number | {readonly [unit: string]: number};

/** The argument of a task, and the second argument of a stage's callback. */
export interface TaskContext {
  /** Aborts when this attempt times out, or the task is aborted or cancelled. Created when it is first read. */
  readonly signal: AbortSignal;
  /** 1 for the first attempt. */
  readonly attempt: number;
}

/** The context that the library itself hands to a task or a callback. */
export interface AttemptContext extends TaskContext {
  /** Corrects what this attempt is charged by weighted rate limits. It can be destructured. */
  readonly setCost: (cost: Cost) => void;
}

export type TaskFunction<T> = (context: AttemptContext) => T | PromiseLike<T>;

export interface AttemptOptions {
  /** Milliseconds per attempt, from its start. Rejects with `TaskTimeoutError`. */
  timeout?: number | undefined;
  /** Extra attempts after a failure. Default 0. */
  retries?: number | undefined;
  /** Milliseconds before each retry; `attempt` is the one that failed, from 1. Default 0. */
  retryDelay?: number | ((attempt: number, error: Thrown) => number) | undefined;
  /** Whether to retry. Without it thrown errors are retried and timeouts are not. */
  retryIf?: ((error: Thrown, attempt: number) => boolean) | undefined;
  /**
   * No retry starts later than this many milliseconds after the task was added. The task fails with its last
   * error as soon as its retry is known to come too late. It interrupts no attempt. Default: none.
   */
  maxRetryTime?: number | undefined;
}

export interface TaskDefaults extends AttemptOptions {
  /** Milliseconds the task may wait for its first start. Rejects with `TaskExpiredError`. */
  maxWait?: number | undefined;
}

export interface TaskOptions extends TaskDefaults {
  /** Higher starts first; equal priorities start in the order added. Default 0. */
  priority?: number | undefined;
  /** Names the task for `setPriority`, `cancel`, `dedupe` and events. */
  id?: string | undefined;
  /** Aborting rejects at once with `TaskAbortedError`, and removes a waiting task. */
  signal?: AbortSignal | null | undefined;
  /** Tasks of one key start in order, `keyConcurrency` at a time, and keys take turns. */
  key?: Key | undefined;
  /** Units charged to weighted rate limits, per attempt. Default 1. */
  cost?: Cost | undefined;
  /** If a task of this `id` waits or runs, share its outcome instead of adding another. */
  dedupe?: boolean | undefined;
}

/** A sliding window: no period of `interval` ms holds more than `limit` starts. */
export interface RateLimit {
  readonly limit: number;
  readonly interval: number;
  /** Count each start as its task's `cost`. */
  readonly weighted?: boolean | undefined;
  /** Count each start as its task's `cost[unit]`. Implies `weighted`. */
  readonly unit?: string | undefined;
  /** Also spread the starts: at most this much at once, refilled evenly. */
  readonly burst?: number | undefined;
}

export type RateLimitOption = RateLimit | readonly RateLimit[] | undefined;

/** A scheduler's `pace`, made by `adaptive()` or `httpOptions()`. It holds no state, so several schedulers can be given the same one. */
export interface Pace {
  readonly perKey: boolean;
}

export interface AdaptiveOptions {
  /**
   * Whether a failed attempt means "too much". Return `true`, or the milliseconds that the other side
   * asks for. That task waits them out, and all do if several are refused in a row. A timeout always counts. Default: nothing else does.
   */
  pushback?: ((error: Thrown) => boolean | number | undefined) | undefined;
  /**
   * Whether a failure may mean that the other side is down. Pushback and timeouts always may.
   * Default: nothing else does.
   */
  isDown?: ((error: Thrown) => boolean) | undefined;
  /**
   * In an outage, hold tasks back for this long. After that each task gets one attempt and no retry,
   * until one succeeds. Without it tasks are held back for five minutes, and then use up their retries.
   */
  giveUpMs?: number | undefined;
  /** Each key has its own pace and pause. */
  perKey?: boolean | undefined;
}

/** A rate limit that processes share, made by `sharedBudget` of `superqueue/budget`. Several schedulers can be given the same one. */
export interface Budget {
  /** Gives back what was not used, and disconnects. Waiting tasks reject with `QueueClosedError`. */
  close(): Promise<void>;
  [Symbol.asyncDispose](): Promise<void>;
}

export interface SchedulerOptions extends TaskDefaults {
  /** Most tasks running at once. Default `Infinity` for a `Scheduler`, 1 for a `Queue`. */
  concurrency?: number | undefined;
  /** Most tasks waiting; `add` rejects with `QueueFullError` beyond it. Default `Infinity`. */
  maxSize?: number | undefined;
  /** `false` starts paused. */
  autoStart?: boolean | undefined;
  /** A timed-out or aborted task keeps its slot and key until its function really settles. */
  holdSlot?: boolean | undefined;
  /** Most tasks running at once with the same `key`. Default 1. */
  keyConcurrency?: number | undefined;
  /** One limit or several, all of which must allow a start. */
  rateLimit?: RateLimit | readonly RateLimit[] | undefined;
  /** Limits that each key has for itself. A function is called when a key comes into use. */
  keyRateLimit?: RateLimitOption | ((key: Key) => RateLimitOption);
  /** From `adaptive()`: finds how fast the other side lets tasks go. */
  pace?: Pace | undefined;
  /** From `sharedBudget()`: a rate limit that other processes share. */
  budget?: Budget | undefined;
}

/** A record of results that survives a crash. `openJournal` of `superqueue/journal` opens one. */
export interface Journal {
  /** Forgets the results of the stage of this name. */
  clear(name: string): Promise<void>;
  /** Waits for the callbacks that run, records their results and closes the file. */
  close(): Promise<void>;
  [Symbol.asyncDispose](): Promise<void>;
}

/** A task as events describe it. */
export interface TaskInfo {
  readonly id: string | undefined;
  readonly priority: number;
  readonly key: Key | undefined;
  /** The attempts started so far. */
  readonly attempt: number;
  /** The name of its stage. */
  readonly name?: string | undefined;
  /** The time from being added to its first start, or to its end if it never ran. Measured only while someone listens. */
  readonly waitMs?: number | undefined;
  /** How long its latest attempt took, once that has ended. Measured only while someone listens. */
  readonly runMs?: number | undefined;
}

/** A listener may call any method. One that throws skips the later listeners of that event. */
export interface SchedulerEvents {
  /** A task was accepted. */
  add: [task: TaskInfo];
  /** An attempt is starting. */
  active: [task: TaskInfo];
  /** An attempt failed and there will be another. */
  retry: [error: Thrown, task: TaskInfo];
  /** A task succeeded. */
  completed: [result: Thrown, task: TaskInfo];
  /** A task failed, timed out, expired or was refused. */
  error: [error: Thrown, task: TaskInfo];
  /** A task was aborted, cancelled or cleared. */
  aborted: [error: Error, task: TaskInfo];
  /** The last waiting task has left. A task that starts at once has not waited. */
  empty: [];
  /** Nothing waits or runs any more. */
  idle: [];
  /** Follows each `idle`. */
  drained: [];
}

/** Aborted, expired and refused tasks count in none of these. */
export interface QueueStats {
  /** `succeeded + failed`. */
  processed: number;
  succeeded: number;
  failed: number;
  /** Failed attempts that were retried, or are waiting to be. */
  retries: number;
  /** The failed tasks whose last attempt timed out. */
  timedOut: number;
}

export interface PaceSnapshot {
  /** Most attempts that it lets run. */
  concurrency: number;
  /** Most starts a second. It is `null` while the pace has found no limit on the rate. */
  perSecond: number | null;
  /** With `perKey` the figures are those of the slowest key, which is this one. Otherwise `null`. */
  key: Key | null;
  /** Only in an outage: how long it has lasted. */
  outageMs?: number;
}

/** Something that holds tasks back, other than busy slots. */
export interface Hold {
  /** `paused`, `retryAfter`, `outage`, `pace`, `announced`, `rateLimit`, `budget`, `retryDelay` or `keyOrder`. More may join these. */
  reason: string;
  /** Only if it holds one key alone. */
  key?: Key;
  /** How many tasks it holds. */
  waiting: number;
  /** How long it has lasted. */
  heldMs: number;
  /** How long until it ends or next tries, if that is known. */
  leftMs?: number;
  /** One line for a person, such as `HTTP 429, Retry-After: 1800`. It has no query, secret or body. */
  cause: string;
}

export interface SchedulerSnapshot {
  size: number;
  active: number;
  /** `null` stands for `Infinity`. */
  concurrency: number | null;
  stats: QueueStats;
  /** Why no waiting task starts. It is `null` if none waits, or if they all wait out a retry delay. */
  blockedBy: 'paused' | 'concurrency' | 'rateLimit' | 'key' | null;
  /** Longest-running first. `runningMs` is good to about 10 ms. */
  running: {id: string | null; priority: number; attempt: number; runningMs: number}[];
  /** Only if the scheduler has a `pace`. */
  pace?: PaceSnapshot;
  /** At most ten, those that hold the most tasks first. */
  holds?: Hold[];
}
