// A world in which every property is drawn by itself, so that any can meet any other.

import {refuse, sleep} from '../jobs/servers.js';
import {seeded} from '../jobs/virtual-time.js';
import {type Limiter, LIMITERS} from './limiters.js';

const CHOICES = {
  demand: ['job', 'service'],
  limiter: Object.keys(LIMITERS),
  scope: ['all', 'route', 'cost'],
  status: [429, 503],
  hint: ['none', 'up', 'down'],
  trouble: ['none', 'stray', 'hopeless', 'offline', 'open calls'],
  spread: [0.2, 0.8],
  hasTimeout: [false, true],
  isShared: [false, false, true],
} as const;

type Drawn = {[Name in keyof typeof CHOICES]: (typeof CHOICES)[Name][number]};

/** A run of bad tasks looks like an outage until it is over, so those worlds are a set of their own. */
export type Traits = Omit<Drawn, 'trouble'> & {trouble: Drawn['trouble'] | 'bad run'};

export interface Call {
  readonly at: number;
  readonly kind: 'good' | 'bad' | 'open';
  /** What it takes from the limiter. It is 0 for a route without a limit. */
  readonly cost: number;
}

/** No call takes more than this many times the mean, so a timeout above that never fires. */
const SLOWEST = 5;
/** Costs run from 1 to 100 evenly on a log scale, over their mean. */
const MOST_COST = (100 * Math.log(100)) / 99;

const travel = (): Promise<void> => sleep(2 + 8 * Math.random());

export class MixedWorld {
  readonly traits: Traits;
  readonly processes: number;
  readonly timeout: number | undefined;
  readonly calls: Call[] = [];
  attempts = 0;
  /** By the limiter. */
  refused = 0;
  private readonly limiter: Limiter;
  private readonly callMs: number;
  private readonly troubleHint: object;
  private readonly strayShare: number;
  private readonly offline: {from: number; ms: number};
  private readonly sizes: string;

  /** `given` overrides what is drawn. */
  constructor(
    readonly seed: number,
    given?: Partial<Traits>,
  ) {
    const random = seeded(seed);
    const draw = (low: number, high: number): number => low * (high / low) ** random();
    const pick = (all: readonly unknown[]): unknown => all[Math.floor(random() * all.length)];
    const drawn = Object.fromEntries(
      Object.entries(CHOICES).map(([name, all]) => [name, pick(all)]),
    );
    const traits = (this.traits = {...drawn, ...given} as Traits);
    const {demand, limiter, scope, trouble} = traits;
    const [callMs, spanMs] = [(this.callMs = draw(30, 12_000)), draw(1000, 60_000)];
    const hasSlots = limiter === 'slots' || limiter === 'queue';
    const perSecond = Math.max(draw(0.05, 50), hasSlots ? 1000 / callMs : 0);
    const mostCost = scope === 'cost' ? MOST_COST : 1;
    this.limiter = LIMITERS[limiter]!({perSecond, callMs, spanMs, mostCost});
    this.processes = traits.isShared ? Math.round(draw(2, 20)) : 1;
    const timeoutMs = draw(2, 4) * SLOWEST * callMs + 100;
    this.timeout = traits.hasTimeout || limiter === 'queue' ? timeoutMs : undefined;

    const routeShare = scope === 'route' ? draw(0.03, 0.3) : 1;
    const capacity = Math.min(perSecond / routeShare, (100 * 1000 * this.processes) / callMs);
    const arrivals = demand === 'job' ? Infinity : capacity * (0.2 + 0.4 * random());
    const count = Math.round(Math.max(40, Math.min(capacity * draw(60, 400), 1500)));
    const lengthMs = (count * 1000) / Math.min(capacity, arrivals);
    this.troubleHint = random() < 0.5 ? {'retry-after': Math.round(draw(1, 30))} : {};
    this.strayShare = trouble === 'stray' ? draw(0.01, 0.1) : 0;
    this.offline = {
      from: 0.6 * random() * lengthMs,
      ms: trouble === 'offline' ? draw(3000, 60_000) : 0,
    };
    const badShare = trouble === 'hopeless' ? draw(0.005, 0.03) : 0;
    const badRun = trouble === 'bad run' ? count * draw(0.02, 0.15) : 0;
    const badFrom = random() * (count - badRun);
    for (let n = trouble === 'open calls' ? Math.round(draw(1, 10)) : 0; n > 0; n--)
      this.calls.push({at: 0, kind: 'open', cost: 0});
    for (let n = 0, at = 0; n < count; n++, at -= (Math.log(1 - random()) * 1000) / arrivals) {
      const isBad = random() < badShare || (n >= badFrom && n < badFrom + badRun);
      const cost = scope === 'cost' ? (draw(1, 100) * MOST_COST) / 100 : +(random() < routeShare);
      this.calls.push({at: Math.round(at), kind: isBad ? 'bad' : 'good', cost});
    }
    this.sizes = `${perSecond.toPrecision(2)}/s over ${Math.round(spanMs / 1000)} s, ${count} × ${Math.round(callMs)} ms`;
  }

  toString(): string {
    const {demand, limiter, scope, status, hint, trouble} = this.traits;
    const limit = `${limiter} on ${scope} (${status}, hint ${hint})`;
    return `#${this.seed} ${demand}, ${limit}, ${trouble}, ${this.sizes}, ${this.processes} processes`;
  }

  async request(call: Call): Promise<void> {
    this.attempts++;
    await travel();
    return this.serve(call).finally(travel);
  }

  private async serve({kind, cost}: Call): Promise<void> {
    const {status, hint, spread} = this.traits;
    const {from, ms} = this.offline;
    if (kind === 'open') return new Promise(() => {});
    if (Date.now() >= from && Date.now() < from + ms) throw {code: 'ECONNREFUSED'};
    if (kind === 'bad' || Math.random() < this.strayShare) return refuse(status, this.troubleHint);
    const wait = cost > 0 ? this.limiter.enter(cost) : undefined;
    if (wait !== undefined) {
      this.refused++;
      const seconds = hint === 'up' ? Math.ceil(wait / 1000) : Math.floor(wait / 1000);
      return refuse(status, hint === 'none' ? {} : {'retry-after': seconds});
    }
    const normal =
      Math.sqrt(-2 * Math.log(1 - Math.random())) * Math.cos(2 * Math.PI * Math.random());
    const workMs = this.callMs * Math.min(SLOWEST, Math.exp(spread * normal - spread ** 2 / 2));
    return cost > 0 ? this.limiter.work(workMs, cost) : sleep(workMs);
  }
}
