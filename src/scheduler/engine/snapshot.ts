// A scheduler's `snapshot()`.

import {wholeMs} from '../../host/turn-meter.js';
import type {SchedulerSnapshot} from '../types.js';
import type {Engine} from './engine.js';
import {idOf} from './task.js';

export function snapshot(engine: Engine): SchedulerSnapshot {
  const time = wholeMs();
  const pace = engine.describePace()?.snapshot;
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
      runningMs: Math.max(0, (time - startedAt) | 0),
    })),
    ...(pace && {pace}),
  };
}
