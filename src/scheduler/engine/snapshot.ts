// A scheduler's `snapshot()`.

import {wholeMs} from '../../host/turn-meter.js';
import {holdsOf} from '../holds/holds.js';
import type {SchedulerSnapshot} from '../types.js';
import type {Engine} from './engine.js';
import {type Client, idOf} from './task.js';

export function runningOf(engine: Engine, client?: Client): SchedulerSnapshot['running'] {
  const time = wholeMs();
  const slots = engine.slotsInUse().filter(({task}) => task!.client === (client ?? task!.client));
  return slots.map(({task, context, startedAt}) => ({
    id: idOf(task!) ?? null,
    // JSON has no Infinity.
    priority: Math.max(-Number.MAX_VALUE, Math.min(task!.priority, Number.MAX_VALUE)),
    attempt: context!.attempt,
    runningMs: Math.max(0, (time - startedAt) | 0),
  }));
}

export function snapshot(engine: Engine): SchedulerSnapshot {
  const pace = engine.describePace()?.snapshot;
  return {
    size: engine.size,
    active: engine.active,
    concurrency: engine.concurrency === Infinity ? null : engine.concurrency,
    stats: engine.reporter.stats,
    blockedBy: engine.blockedBy(),
    running: runningOf(engine),
    ...(pace && {pace}),
    holds: holdsOf(engine),
  };
}
