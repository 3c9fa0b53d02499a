export {
  QueueClosedError,
  QueueFullError,
  TaskAbortedError,
  TaskExpiredError,
  TaskTimeoutError,
} from './errors/index.js';
export {backoff, type BackoffOptions} from './scheduler/backoff.js';
export {each, filter, map, type MapOptions} from './scheduler/map.js';
export {Queue, Scheduler} from './scheduler/scheduler.js';
export type {
  QueueStats,
  RateLimit,
  SchedulerEvents,
  SchedulerOptions,
  SchedulerSnapshot,
  TaskContext,
  TaskInfo,
  TaskOptions,
} from './scheduler/types.js';
export type {BatchOptions} from './stream/operators/batch.js';
export type {StageOptions} from './stream/operators/scheduled.js';
export {type ProgressOptions, showProgress} from './stream/progress/show-progress.js';
export type {StageSnapshot} from './stream/snapshot.js';
export {Superqueue, type SuperqueueOptions} from './stream/superqueue.js';
