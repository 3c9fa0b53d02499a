// A scheduler's `snapshot()`.

import {now} from '../../host/clock.js';
import type {SchedulerSnapshot} from '../types.js';
import type {Engine} from './engine.js';
import {idOf} from './task.js';

export function snapshot(engine: Engine): SchedulerSnapshot {
  const time = now();
  const pace = engine.describePace();
  return {
    size: engine.size,
    active: engine.active,
    concurrency: engine.concurrency === Infinity ? null : engine.concurrency,
    stats: engine.reporter.stats,
    blockedBy: engine.blockedBy(),
    running: engine.slotsInUse().map(({task, context, startedAt}) => ({
      id: idOf(task!) ?? null,
      // JSON has no Infinity.
      priority: Math.max(-Number.MAX_VALUE, Math.min(task!.priority, Number.MAX_VALUE)),
      attempt: context!.attempt,
      runningMs: Math.round(time) - startedAt,
    })),
    ...(pace && {pace}),
  };
}
