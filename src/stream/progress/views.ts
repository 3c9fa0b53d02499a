// What the progress display says about a pipeline, and about a scheduler.

import {type PaceSnapshot, runningOf, Scheduler} from '../../scheduler/index.js';
import {discreet, printable} from '../../support/printable.js';
import type {Memory} from './memory.js';
import {describeCalls, describeHold, isLong, STILL_MS} from './notes.js';
import {feederOf, type StageSnapshot} from './snapshot.js';
import {type Column, count, duration, perSecond} from './table.js';

export interface View {
  columns: Column[];
  /** What the table shows, in words. */
  notes: string[];
  /** The same on one line, for logs. */
  brief: string;
  /** What is compared with `total`. */
  completed: number;
  /** What of that took real work, and so tells the time left. */
  worked: number;
  isOver: boolean;
}

/** More values than this in a queue without a reader are worth a warning. */
const PILE = 100;

/** Stages before the slowest fill up and block, and those after it starve. */
function bottleneck(rows: readonly StageSnapshot[]): StageSnapshot | undefined {
  const working = rows.filter(row => row.state === 'working');
  return working.filter(row => row.waiting > 0).pop() ?? working[0];
}

/** Why a stage is slow or stands still, as far as the table does not show it. */
function whyOf(node: unknown, row: StageSnapshot, isSlowest: boolean, memory: Memory): string[] {
  const feeder = feederOf(node);
  const stillMs = memory.stillMs(node, row.received + row.emitted);
  const notes: string[] = [];
  if (stillMs >= STILL_MS && row.state === 'blocked' && row.unread > 0)
    notes.push('! nobody reads its output');
  if (stillMs >= STILL_MS && isSlowest && row.waiting > 0 && !feeder && row.running === 0)
    notes.push(`! has read nothing for ${duration(stillMs)}`);
  if (feeder === undefined) return notes;
  if (stillMs >= STILL_MS && isSlowest && row.running === 0 && !row.holds && feeder.engine.waiting)
    notes.push('waits for slots or keys that other tasks of its scheduler have');
  const running = runningOf(feeder.engine, feeder);
  const ended = feeder.count - feeder.open - (feeder.lookahead?.size ?? 0);
  return [
    ...notes,
    ...(row.holds ?? []).filter(isLong).map(describeHold),
    ...describeCalls(running, memory.usualMs(node, running, ended), feeder.engine.mayBeDeadlocked),
  ];
}

export function viewPipeline(
  stages: ReadonlyMap<unknown, StageSnapshot>,
  completed: number,
  replayedPart: number,
  memory: Memory,
): View {
  const [nodes, rows] = [[...stages.keys()], [...stages.values()]];
  const rates = [...stages].map(([stage, row]) => perSecond(memory.rate(stage, row.emitted)));
  const names = rows.map(row => printable(row.name));
  const slowest = bottleneck(rows);
  const states = rows.map(row =>
    row.holds?.some(hold => isLong(hold) && hold.reason !== 'paused') && row.state !== 'blocked'
      ? 'HELD'
      : row === slowest
        ? 'BOTTLENECK'
        : row.state,
  );
  const numbers = (field: 'received' | 'emitted' | 'running' | 'buffered' | 'failed'): string[] =>
    rows.map(row => count(row[field]));
  const notes = rows.flatMap((row, i) => [
    ...whyOf(nodes[i], row, row === slowest, memory).map(note =>
      note.replace(/^(! )?/, it => `${it}${names[i]}: `),
    ),
    ...(row.unread > PILE ? [`! ${count(row.unread)} unread after ${names[i]}`] : []),
    ...(row.replayed ? [`${names[i]} has replayed ${count(row.replayed)}`] : []),
    ...(row.needsLookahead
      ? [`! ${names[i]} has idle slots: raise buffer(n) before it to look further ahead`]
      : []),
  ]);
  const briefs = rows.map((row, i) => {
    const failed = row.failed > 0 ? `, ${count(row.failed)} failed` : '';
    return `${names[i]} ${count(row.emitted)} (${states[i]}, ${rates[i]}/s${failed})`;
  });
  return {
    columns: [
      {title: 'stage', cells: names, left: true, keep: Infinity},
      {title: 'state', cells: states, left: true, keep: 7},
      {title: 'in', cells: numbers('received'), keep: 1},
      {title: 'out', cells: numbers('emitted'), keep: 6},
      {title: 'out/s', cells: rates, keep: 5},
      {title: 'running', cells: numbers('running'), keep: 3},
      {title: 'buffered', cells: numbers('buffered'), keep: 2},
      {title: 'failed', cells: numbers('failed'), keep: rows.some(row => row.failed) ? 4 : 0},
    ],
    notes,
    brief: briefs.join(' > '),
    completed,
    worked: completed * (1 - replayedPart),
    isOver: rows.every(row => row.state === 'done' || row.state === 'failed'),
  };
}

function describePace(
  {concurrency, perSecond: rate, key, outageMs}: PaceSnapshot,
  scheduler: Scheduler,
): string {
  const whose = key === null ? '' : ` of ${discreet(String(key))}`;
  if (outageMs !== undefined) {
    const {cause} = Scheduler.engineOf(scheduler)!.describePace()!;
    return `! outage${whose} for ${duration(outageMs)}: ${cause}`;
  }
  const slots = concurrency < Number.MAX_SAFE_INTEGER ? count(concurrency) : 'any number';
  return `pace${whose}: ${slots} at once${rate === null ? '' : `, ${perSecond(rate)}/s`}`;
}

export function viewScheduler(scheduler: Scheduler, memory: Memory): View {
  const {size, active, stats, blockedBy, running, pace, holds} = scheduler.snapshot();
  const usualMs = memory.usualMs(scheduler, running, stats.processed + stats.retries);
  const long = holds!.filter(isLong);
  // A limit's own reason says more than `rateLimit` or `paused` does.
  const isBusy = blockedBy === 'concurrency' || (blockedBy === null && active > 0);
  const reason = (isBusy ? undefined : long[0]?.reason) ?? blockedBy;
  let state = reason === 'paused' ? reason : `held by ${reason}`;
  if (reason === null) state = size + active > 0 ? 'working' : 'idle';
  const figures: [title: string, cell: string, keep: number][] = [
    ['waiting', count(size), 5],
    ['running', count(active), 4],
    ['done', count(stats.succeeded), 6],
    ['tasks/s', perSecond(memory.rate(scheduler, stats.processed)), 3],
    ['failed', count(stats.failed), 2],
    ['retries', count(stats.retries), 1],
  ];
  return {
    columns: [
      {title: 'scheduler', cells: [state], left: true, keep: Infinity},
      ...figures.map(([title, cell, keep]) => ({title, cells: [cell], keep})),
    ],
    notes: [
      ...long.slice(0, 2).map(describeHold),
      ...describeCalls(running, usualMs, Scheduler.engineOf(scheduler)!.mayBeDeadlocked),
      ...(pace ? [describePace(pace, scheduler)] : []),
    ],
    brief: [state, ...figures.map(([title, cell]) => `${cell} ${title}`)].join(', '),
    completed: stats.processed,
    worked: stats.processed,
    isOver: false,
  };
}
