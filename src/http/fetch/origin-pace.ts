// The pace of one origin of `limitedFetch`, which holds only the requests that a limit is about.
//
// All requests begin in one lane, which has an ordinary pace. When that meets an overload on some routes alone,
// it goes on with those, and the rest begin afresh in a new lane. Announced limits hold across lanes.
// Invariant: every wait for the server is that of a part, so the requests behind a held one can pass it.

import {
  type AdaptivePace,
  type Cost,
  type Hearing,
  type Key,
  type Learner,
  type LimitHost,
  Listener,
  longest,
  type Obstacle,
  type Overload,
  type PaceFactory,
  type PaceReport,
  type Part,
  slowest,
  type Trial,
} from '../../scheduler/index.js';
import {Announced, hear} from '../announced/ceiling.js';
import {type Route, Scope} from '../routes.js';

const MOST_LANES = 16;
/** After this many new lanes with no success in between, the trouble is taken to be the whole origin's, or else one more caller's. */
const MOST_SPLITS = 2;
/** A pause that is longer than this is not spread to other routes on a guess. */
const LONG_PAUSE_MS = 10_000;

interface Lane {
  readonly pace: AdaptivePace;
  pause: (Obstacle & {until: number}) | undefined;
  /** Its routes, and how many prefixes they share. The last lane takes all that are left. */
  scope: Scope | undefined;
  depth: number;
}

class OriginPace implements Learner {
  private readonly ceiling = new Announced();
  private readonly listener: Listener;
  /** The narrower before the wider. */
  lanes: Lane[];
  private splits = 0;
  private splitsAtSuccess = 0;

  constructor(
    private readonly host: LimitHost,
    private readonly factory: PaceFactory<AdaptivePace>,
    private readonly mostRunning: number,
  ) {
    this.listener = new Listener(host, hear, this.ceiling);
    this.lanes = [this.createLane(undefined, 0)];
  }

  get isTroubled(): boolean {
    return this.lanes.some(({pace}) => pace.isTroubled);
  }

  blockedUntil(): number | undefined {
    return this.listener.running < this.mostRunning ? undefined : Infinity;
  }

  partFor(trial: Trial): Part {
    const lane = this.laneOf(trial);
    const {pace} = lane;
    const retry = pace.partFor(trial);
    const announced = this.ceiling.partFor(trial.route as Route | undefined);
    const pauseAt = (time: number): Obstacle | undefined =>
      lane.pause && lane.pause.until > time ? lane.pause : undefined;
    return {
      name: `${this.splits} ${this.lanes.indexOf(lane)} ${retry?.name} ${announced.name}`,
      blockedUntil: (cost, time) =>
        pauseAt(time)?.until ??
        retry?.blockedUntil(cost, time) ??
        pace.blockedUntil(cost, time) ??
        announced.blockedUntil(cost, time),
      holdOf: (cost, time) =>
        longest(pauseAt(time), ...[pace, retry, announced].map(limit => limit?.holdOf(cost, time))),
    };
  }

  charge(cost: Cost, at: number, trial: Trial | undefined): Hearing {
    const lane = this.laneOf(trial);
    const inner = lane.pace.charge(cost, at, trial);
    const hearing = this.listener.charge(cost, at, trial);
    return {
      ...hearing,
      ended: (ending, error, time) => {
        hearing.ended!(ending, error, time);
        if (ending === 'succeeded') this.splitsAtSuccess = this.splits;
        const before = lane.pace.meter.standing(time);
        const delay = inner.ended!(ending, error, time);
        const overload = lane.pace.meter.standing(time);
        if (overload && overload !== before) this.split(lane, overload, time);
        return delay;
      },
    };
  }

  forgottenAt(): number {
    return Math.max(this.ceiling.forgottenAt(), ...this.lanes.map(({pace}) => pace.forgottenAt()));
  }

  describe(time: number, key: Key | null): PaceReport {
    return slowest(this.lanes.map(({pace}) => pace.describe(time, key)));
  }

  private laneOf(trial: Trial | undefined): Lane {
    const route = trial?.route as Route | undefined;
    return this.lanes.find(({scope}) => scope === undefined || (route && scope.covers(route)))!;
  }

  private createLane(scope: Scope | undefined, depth: number): Lane {
    const pauseFor: LimitHost['pauseFor'] = (ms, why) => {
      const until = this.host.now() + ms;
      if (until > (lane.pause?.until ?? -Infinity)) lane.pause = {...why, until};
    };
    const concurrency = (): number => Math.min(this.host.concurrency(), this.mostRunning);
    const pace = this.factory.create(
      Object.assign(Object.create(this.host), {pauseFor, concurrency}),
    );
    const lane: Lane = {pace, pause: undefined, scope, depth};
    return lane;
  }

  private split(lane: Lane, {evidence, hold, before}: Overload, time: number): void {
    const routes = evidence.map(({route}) => route as Route);
    const isLong = hold.hintMs > LONG_PAUSE_MS;
    // A limit that is met again is the lane's own, whichever of its routes happened to meet it.
    const isKnown = !isLong && before.rate.at(time) < Infinity;
    if (isKnown || !routes.every(Boolean)) return;
    const isOfNewCaller = routes.every(
      it => it.caller === routes[0]!.caller && !this.lanes.some(({scope}) => scope?.hasCaller(it)),
    );
    if (this.splits - this.splitsAtSuccess >= MOST_SPLITS && !isOfNewCaller) return;
    const isFew = new Set(routes.map(({prefixes}) => prefixes.at(-1))).size <= (isLong ? 2 : 1);
    const depth = isFew
      ? Infinity
      : routes[0]!.prefixes.findIndex((it, n) => routes.some(({prefixes}) => prefixes[n] !== it));
    const lanes = this.lanes.filter(({scope, pace}) => !scope || pace.forgottenAt() > time);
    if (depth <= lane.depth || lanes.length >= MOST_LANES || !lanes.includes(lane)) return;
    this.lanes = lanes;
    this.lanes.splice(this.lanes.indexOf(lane) + 1, 0, this.createLane(lane.scope, lane.depth));
    [lane.scope, lane.depth] = [Scope.around(routes, depth, isLong ? Infinity : 1), depth];
    this.splits++;
  }
}

/** Makes a pace for each origin out of paces for its lanes. */
export const byRoute = (
  lanes: PaceFactory<AdaptivePace>,
  mostRunning: number,
): PaceFactory<OriginPace> => ({
  ...lanes,
  perKey: true,
  createListener: undefined,
  create: host => new OriginPace(host, lanes, mostRunning),
});
