// Operations on an engine as a whole, or on tasks picked out from outside.

import {QueueClosedError, TaskAbortedError} from '../errors/index.js';
import {now} from './clock.js';
import type {Engine} from './engine.js';
import {costOf, type Task} from './task.js';
import type {SchedulerSnapshot} from './types.js';

export const running = (engine: Engine): Task[] => engine.slots.inUse().map(slot => slot.task!);

export function setConcurrency(engine: Engine, concurrency: number): void {
  engine.concurrency = concurrency;
  engine.atomically(() => {
    // Stages take their default concurrency from the scheduler.
    for (const client of new Set(running(engine).map(task => task.client))) client.retune?.();
  });
}

/** The task goes behind those that already have the priority. */
export function reprioritise(engine: Engine, task: Task, priority: number): void {
  const inLine = task.state === 'waiting';
  if (inLine) engine.backlog.remove(task);
  task.priority = priority;
  if (inLine) engine.backlog.add(task);
}

export function clear(engine: Engine): void {
  const error = new TaskAbortedError('The queue was cleared');
  const waiting = engine.backlog.toArray();
  const others = [...running(engine), ...engine.intake.outside.toArray()];
  engine.atomically(() => {
    for (const task of others) task.client.cleared?.(task, error);
    for (const task of waiting) engine.drop(task, 'aborted', error);
  });
}

export function close(engine: Engine, abort: boolean): void {
  engine.closed = true;
  engine.paused = false;
  engine.atomically(() => {
    for (const task of engine.intake.outside.toArray()) {
      engine.drop(task, 'aborted', new QueueClosedError());
    }
    if (!abort) return;
    const error = new TaskAbortedError('The queue was closed');
    for (const task of [...running(engine), ...engine.backlog.toArray()]) {
      engine.drop(task, 'aborted', error);
    }
  });
}

export const isPaused = (engine: Engine): boolean =>
  engine.paused || engine.throttle?.isPaused === true;

function blockedBy(engine: Engine): SchedulerSnapshot['blockedBy'] {
  if (!engine.hasWaiting) return null;
  if (isPaused(engine)) return 'paused';
  if (engine.slots.taken >= engine.concurrency) return 'concurrency';
  const next = engine.backlog.size > 0 ? engine.backlog.peek() : engine.intake.outside.peek();
  if (next === undefined) return engine.backlog.obstacle();
  if (engine.throttle?.meter?.blockedUntil(costOf(next)) !== undefined) return 'rateLimit';
  return next.state === 'outside' && next.extras?.key !== undefined ? 'key' : null;
}

export function snapshot(engine: Engine): SchedulerSnapshot {
  const time = now();
  return {
    size: engine.backlog.size,
    active: engine.slots.taken,
    concurrency: engine.concurrency === Infinity ? null : engine.concurrency,
    stats: engine.reporter.stats,
    blockedBy: blockedBy(engine),
    running: engine.slots.inUse().map(({task, context, startedAt}) => ({
      id: task!.extras?.id ?? null,
      // JSON has no Infinity.
      priority: Math.max(-Number.MAX_VALUE, Math.min(task!.priority, Number.MAX_VALUE)),
      attempt: context!.attempt,
      runningMs: Math.round(time) - startedAt,
    })),
  };
}
