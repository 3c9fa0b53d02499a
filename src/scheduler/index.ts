// The scheduler's face: all that other folders may import from this one.

export {backoff, type BackoffOptions} from './backoff.js';
export {Feeder, type FeederOwner} from './clients/feeder.js';
export {BUFFER} from './clients/lookahead.js';
export {Attempt} from './engine/attempt.js';
export {Engine} from './engine/engine.js';
export {emitSafely} from './engine/reporter.js';
export {type Client, createTask, type Outcome, type Task} from './engine/task.js';
export {holdsOf} from './holds/holds.js';
export {type Learner, type PaceFactory, type PaceReport, slowest} from './limits/learner.js';
export {longest} from './limits/limit.js';
export type {
  Ending,
  Obstacle,
  Limit,
  LimitFactory,
  LimitHost,
  Part,
  Permit,
  Trial,
} from './limits/limit.js';
export {Limiter} from './limits/limiter.js';
export {RateLimits} from './limits/rate-limits.js';
export {each, filter, map, type MapOptions} from './map.js';
export {Queue, Scheduler} from './scheduler.js';
export type * from './types.js';
export {readWork, toOptions, WORK_OPTIONS, type WorkOptions} from './work-options.js';
export {adaptive, createPace} from './pace/adaptive.js';
export {type Ceiling, type Hearing, hearingOf, Listener, type Sent} from './limits/listener.js';
export type {Overload} from './pace/gate.js';
export type {AdaptivePace} from './pace/pace.js';
export {runningOf} from './engine/snapshot.js';
export {checkKey, TaskDetails} from './engine/task.js';
export {checkCost} from './limits/cost.js';
export {
  type Recorded,
  type Recorder,
  RECORDER,
  RECORDERS,
  recordersOf,
} from './clients/recorder.js';
export {checkUnits, unaffordable} from './limits/cost.js';
export {readRateLimits} from './limits/rate-options.js';
