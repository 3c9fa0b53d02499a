// Works out what holds tasks back, when somebody asks. Tasks that wait for the same thing stand in one group,
// and the limits are asked about the first of each.
// Invariant: asking starts nothing, and costs a few reads for each group that is too small to be listed.

import type {Engine} from '../engine/engine.js';
import type {Client, Task} from '../engine/task.js';
import type {Obstacle} from '../limits/limit.js';
import type {Hold, Key} from '../types.js';

type Group = {-readonly [Name in keyof Obstacle]: Obstacle[Name]} & {
  key: Key | undefined;
  waiting: number;
};

const STILL_RUNS: Obstacle = {
  reason: 'retryDelay',
  cause: 'its last attempt still runs',
  until: undefined,
};

const BEHIND_A_STAGE = {reason: 'keyOrder', cause: 'a busy stage has earlier values of this key'};

/** The `most` that hold the most tasks: of the whole scheduler, or of one stage, for which `all` wait. */
export function holdsOf(engine: Engine, most = 10, stage?: Client, all = engine.waiting): Hold[] {
  const {backlog, limiter} = engine;
  const time = engine.timers.now();
  const isMine = (task: Task): boolean => stage === undefined || task.client === stage;
  if (all === 0) return [];
  const groups = new Map<string, Group>();
  const nameOf = ({reason}: Obstacle, key?: Key): string => `${reason} ${typeof key} ${key}`;
  const add = (group: Group): void => join(groups, nameOf(group, group.key), group);

  // Retries that wait out a delay are one hold for each reason, which has a key only if they all have it.
  const delays = new Map<string, Group>();
  let due = all;
  for (let task = backlog.delayed.peek(); task; task = task.next) {
    if (!isMine(task)) continue;
    const {delay = STILL_RUNS, key, timer} = task.details!;
    const {reason, cause, since} = delay;
    join(delays, reason, {reason, cause, since, until: timer?.at ?? Infinity, key, waiting: 1});
    due--;
  }
  delays.forEach(add);

  const {pausedAt} = engine;
  const paused = {reason: 'paused', cause: 'pause() was called', until: undefined, since: pausedAt};
  const next = due > 0 ? engine.next : undefined;
  const shared = pausedAt === undefined ? next && limiter?.holdsOf(next).shared : paused;
  if (shared && due > 0) {
    // It holds all that are due, and none goes before it ends.
    const waiting = due + (groups.get(nameOf(shared))?.waiting ?? 0);
    groups.set(nameOf(shared), {...shared, key: undefined, waiting});
  }

  // Once there are enough, only a larger group is looked at.
  const sizes: number[] = [];
  const least = (): number => (sizes.length > 2 * most ? sizes[0]! : 0);
  if (limiter !== undefined)
    backlog.eachAside(least, (task, waiting) => {
      const {own, key} = (isMine(task) && limiter.holdsOf(task)) || {};
      if (own === undefined || (shared && nameOf(own, key) === nameOf(shared))) return;
      add({...own, key, waiting});
      if (most < Infinity && sizes.push(waiting) > 2 * most + 1)
        sizes.sort((a, b) => a - b).shift();
    });

  // A task does not overtake the values of its key that a stage has looked at, even if the key is free.
  const mayBeBehind = backlog.claims > 0 && engine.active < engine.concurrency;
  for (const [claim, behind] of mayBeBehind ? backlog.keys.behindClaims() : []) {
    const tasks = behind.filter(isMine);
    if (tasks.length === 0 || limiter?.holdsOf(claim).own) continue;
    const {key, sharedAt: since} = tasks[0]!.details!;
    add({...BEHIND_A_STAGE, key, since, until: undefined, waiting: tasks.length});
  }

  return [...groups.values()]
    .sort((a, b) => b.waiting - a.waiting)
    .slice(0, most)
    .map(({reason, key, waiting, since = time, until = Infinity, cause}) => ({
      reason,
      ...(key !== undefined && {key}),
      waiting,
      heldMs: Math.round(time - since),
      ...(until < Infinity && {leftMs: Math.max(0, Math.ceil(until - time))}),
      cause,
    }));
}

/** Together they last from the earliest beginning to the soonest end, which is known only if every end is. */
function join(groups: Map<string, Group>, name: string, group: Group): void {
  const other = groups.get(name);
  if (other === undefined) return void groups.set(name, group);
  if ((group.until ?? -Infinity) <= (other.until ?? -Infinity))
    [other.until, other.cause] = [group.until, group.cause];
  if (group.since! < (other.since ?? Infinity)) other.since = group.since;
  if (group.key !== other.key) other.key = undefined;
  other.waiting += group.waiting;
}
