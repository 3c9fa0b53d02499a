// Works out what holds tasks back, when somebody asks. Tasks that wait for the same thing stand in one group,
// and the limits are asked about the first of each.
// Invariant: asking starts nothing, and costs a few reads for each group that is too small to be listed.

import type {Feeder} from '../clients/feeder.js';
import type {Engine} from '../engine/engine.js';
import {keyOf, type Task} from '../engine/task.js';
import type {Obstacle} from '../limits/limit.js';
import type {Hold, Key} from '../types.js';

/** The `most` that hold the most tasks, of the whole scheduler or of one stage. */
export function holdsOf<T>(engine: Engine, most = 10, stage?: Feeder<T>): Hold[] {
  const {backlog, limiter} = engine;
  const time = engine.timers.now();
  const holds = new Map<string, Hold>();
  const isMine = (task: Task): boolean => stage === undefined || task.client === stage;

  function add({reason, cause, since = time, until}: Obstacle, waiting: number, key?: Key): void {
    const name = `${reason} ${typeof key} ${key}`;
    const other = holds.get(name);
    const leftMs = Math.min(Math.ceil((until ?? Infinity) - time), other?.leftMs ?? Infinity);
    holds.set(name, {
      reason,
      ...(key !== undefined && {key}),
      waiting: waiting + (other?.waiting ?? 0),
      heldMs: Math.max(Math.round(time - since), other?.heldMs ?? 0),
      ...(leftMs < Infinity && {leftMs: Math.max(0, leftMs)}),
      cause: other?.cause ?? cause,
    });
  }

  let due = stage ? stage.open - stage.running + (stage.lookahead?.size ?? 0) : engine.waiting;
  if (due === 0) return [];
  for (const {count, key, delay} of delays(backlog.delayed.toArray().filter(isMine))) {
    add(delay, count, key);
    due -= count;
  }
  const {pausedAt} = engine;
  const paused = {reason: 'paused', cause: 'pause() was called', until: undefined, since: pausedAt};
  const next = due > 0 ? engine.next : undefined;
  const shared = pausedAt === undefined ? next && limiter?.holdsOf(next)[0] : paused;
  if (shared && due > 0) add(shared, due);

  // Once there are enough, only a larger group is looked at.
  const sizes: number[] = [];
  const least = (): number => (sizes.length > 2 * most ? sizes[0]! : 0);
  if (limiter !== undefined)
    backlog.eachAside(least, (task, size) => {
      const own = isMine(task) ? limiter.holdsOf(task)[1] : undefined;
      if (own === undefined) return;
      add(own, size, limiter.isByKey(task) ? keyOf(task) : undefined);
      if (most < Infinity && sizes.push(size) > 2 * most + 1) sizes.sort((a, b) => a - b).shift();
    });
  return [...holds.values()].sort((a, b) => b.waiting - a.waiting).slice(0, most);
}

/** For each reason, from the earliest delay's beginning to the soonest one's end. */
function delays(tasks: Task[]): Iterable<{count: number; key: Key | undefined; delay: Obstacle}> {
  const groups = new Map<string, {count: number; key: Key | undefined; delay: Obstacle}>();
  for (const task of tasks) {
    const {delay = STILL_RUNS, key, timer} = task.details!;
    const group = groups.get(delay.reason) ?? {count: 0, key, delay};
    if (group.count++ === 0) groups.set(delay.reason, group);
    if (group.key !== key) group.key = undefined;
    const until = timer?.at ?? Infinity;
    if (group.count === 1 || until < group.delay.until!)
      group.delay = {...delay, until, since: group.delay.since};
  }
  return groups.values();
}

const STILL_RUNS: Obstacle = {
  reason: 'retryDelay',
  cause: 'its last attempt still runs',
  until: undefined,
};
