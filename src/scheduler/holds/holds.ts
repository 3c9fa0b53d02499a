// Works out what holds tasks back, when somebody asks. Tasks that wait for the same thing stand in one group,
// and the limits are asked about the first of each.
// Invariant: asking starts nothing, and costs a few reads for each group that is too small to be listed.

import type {Engine} from '../engine/engine.js';
import type {Client, Task} from '../engine/task.js';
import type {Obstacle} from '../limits/limit.js';
import type {Hold, Key} from '../types.js';

interface Group extends Obstacle {
  readonly key: Key | undefined;
  readonly waiting: number;
}

const STILL_RUNS: Obstacle = {
  reason: 'retryDelay',
  cause: 'its last attempt still runs',
  until: undefined,
};

const BEHIND_A_PAUSE: Obstacle = {
  reason: 'paused',
  cause: 'a paused stage has earlier values of this key',
  until: undefined,
};

/** The `most` that hold the most tasks: of the whole scheduler, or of one stage, for which `all` wait. */
export function holdsOf(engine: Engine, most = 10, stage?: Client, all = engine.waiting): Hold[] {
  const {backlog, limiter} = engine;
  const time = engine.timers.now();
  const isMine = (task: Task): boolean => stage === undefined || task.client === stage;
  if (all === 0) return [];
  const groups = new Map<string, Group>();
  const nameOf = ({reason}: Obstacle, key?: Key): string => `${reason} ${typeof key} ${key}`;
  const add = (group: Group): unknown => join(groups, nameOf(group, group.key), group);

  // Retries that wait out a delay are one hold for each reason, which has a key only if they all have it.
  const delayed = backlog.delayed.toArray().filter(isMine);
  const delays = new Map<string, Group>();
  for (const {details} of delayed) {
    const {delay = STILL_RUNS, key, timer} = details!;
    join(delays, delay.reason, {...delay, until: timer?.at ?? Infinity, key, waiting: 1});
  }
  delays.forEach(add);

  const {pausedAt} = engine;
  const paused = {reason: 'paused', cause: 'pause() was called', until: undefined, since: pausedAt};
  const next = all > delayed.length ? engine.next : undefined;
  const shared = pausedAt === undefined ? next && limiter?.holdsOf(next).shared : paused;
  if (shared && all > delayed.length) {
    // It holds all that are due, and none goes before it ends.
    const waiting = all - delayed.length + (groups.get(nameOf(shared))?.waiting ?? 0);
    groups.set(nameOf(shared), {...shared, key: undefined, waiting});
  }

  // Once there are enough, only a larger group is looked at.
  const sizes: number[] = [];
  const least = (): number => (sizes.length > 2 * most ? sizes[0]! : 0);
  // A stage says in its own row that it is paused.
  const heldBy = (task: Task): {own?: Obstacle; key?: Key} | undefined =>
    !stage && task.state === 'new' && task.client.isPaused
      ? {own: BEHIND_A_PAUSE, key: task.details!.key}
      : limiter?.holdsOf(task);
  if (limiter !== undefined || backlog.claims > 0)
    backlog.eachAside(least, (task, waiting) => {
      const {own, key} = (isMine(task) && heldBy(task)) || {};
      if (own === undefined || (shared && nameOf(own, key) === nameOf(shared))) return;
      add({...own, key, waiting});
      if (most < Infinity && sizes.push(waiting) > 2 * most + 1)
        sizes.sort((a, b) => a - b).shift();
    });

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
  const first = (other.until ?? -Infinity) < (group.until ?? -Infinity) ? other : group;
  const since = Math.min(group.since ?? Infinity, other.since ?? Infinity);
  groups.set(name, {
    ...first,
    key: group.key === other.key ? group.key : undefined,
    waiting: group.waiting + other.waiting,
    since: since < Infinity ? since : undefined,
  });
}
