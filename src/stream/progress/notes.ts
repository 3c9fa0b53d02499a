// The sentences in which the display says why work is slow or stands still.

import type {Hold, SchedulerSnapshot} from '../../scheduler/index.js';
import {discreet} from '../../support/printable.js';
import {count, duration} from './table.js';

/** Work that has not moved for this long is worth a word. */
export const STILL_MS = 5000;
/** A shorter hold or call is not. */
const LONG_MS = 1000;
/** A call hangs if it takes this many times as long as calls usually do. */
const USUAL_TIMES = 3;

export const isLong = ({heldMs, leftMs = 0}: Hold): boolean => heldMs + leftMs >= LONG_MS;

export function describeHold({reason, key, waiting, heldMs, leftMs, cause}: Hold): string {
  const whose = key === undefined ? '' : ` of key ${key}`;
  const left = leftMs === undefined || leftMs < LONG_MS ? '' : `, ${duration(leftMs)} left`;
  return discreet(
    `${count(waiting)}${whose} held by ${reason} for ${duration(heldMs)}${left}: ${cause}`,
  );
}

export function describeCalls(
  running: SchedulerSnapshot['running'],
  usualMs: number,
  mayBeDeadlocked: boolean,
): string[] {
  const hung = running.filter(task => task.runningMs >= Math.max(STILL_MS, USUAL_TIMES * usualMs));
  const notes = hung
    .slice(0, 3)
    .map(
      ({id, runningMs}) => `! ${discreet(id ?? 'a task')} has run for ${count(runningMs / 1000)}s`,
    );
  if (mayBeDeadlocked && hung.length > 0 && hung.length === running.length)
    notes.unshift('! if the running tasks wait for the waiting ones, this is a deadlock');
  if (usualMs >= LONG_MS) notes.push(`a call takes about ${duration(usualMs)}`);
  return notes;
}
