export {
  QueueClosedError,
  QueueFullError,
  TaskAbortedError,
  TaskExpiredError,
  TaskTimeoutError,
} from './errors/index.js';
export {
  adaptive,
  type AdaptiveOptions,
  type AttemptContext,
  backoff,
  type BackoffOptions,
  type Cost,
  each,
  filter,
  type Hold,
  type Journal,
  type Key,
  map,
  type MapOptions,
  type Pace,
  type PaceSnapshot,
  Queue,
  type QueueStats,
  type RateLimit,
  Scheduler,
  type SchedulerEvents,
  type SchedulerOptions,
  type SchedulerSnapshot,
  type TaskContext,
  type TaskInfo,
  type TaskOptions,
} from './scheduler/index.js';
export type {BatchOptions} from './stream/operators/batch.js';
export type {ExpandOptions} from './stream/operators/expand.js';
export type {StageOptions} from './stream/operators/scheduled.js';
export {type ProgressOptions, showProgress} from './stream/progress/show-progress.js';
export type {StageSnapshot} from './stream/progress/snapshot.js';
export {Superqueue, type SuperqueueOptions} from './stream/superqueue.js';
