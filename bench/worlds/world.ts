// A world is a limiter, some trouble and a finite job, all drawn from a seed.

import {noisy, refuse, sleep} from '../jobs/servers.js';
import {seeded} from '../jobs/virtual-time.js';
import {type Allowance, type Draw, type Limiter, LIMITERS, MORE_LIMITERS} from './limiters.js';
import {type Fault, isWithin, MORE_TROUBLES, type Trouble, TROUBLES} from './troubles.js';

/** Of every client. */
export const CONCURRENCY = 100;
export const TIMEOUT_MS = 30_000;

export interface Plan {
  readonly seed: number;
  readonly limiter: string;
  readonly troubles: readonly string[];
  /** The headers that say what the limiter has left. */
  readonly announce?: ((allowance: Allowance, isRefused: boolean) => object) | undefined;
}

/** Each limiter with each kind of trouble, in turn. 49 seeds in a row cover all pairs. */
export function standardPlan(seed: number): Plan {
  const [limiters, troubles] = [Object.keys(LIMITERS), Object.keys(TROUBLES)];
  return {seed, limiter: limiters[seed % 7]!, troubles: [troubles[Math.floor(seed / 7) % 7]!]};
}

/** More kinds of limiter and of trouble, and two kinds of trouble at once. */
export function harderPlan(seed: number): Plan {
  const random = seeded(-seed);
  const pick = (all: string[]): string => all.splice(Math.floor(random() * all.length), 1)[0]!;
  const troubles = Object.keys({...TROUBLES, ...MORE_TROUBLES}).slice(1);
  const limiter = pick(Object.keys({...LIMITERS, ...MORE_LIMITERS}));
  return {seed, limiter, troubles: [pick(troubles), pick(troubles)]};
}

const travel = (): Promise<void> => sleep(2 + 8 * Math.random());

export class World {
  readonly tasks: number;
  readonly limiter: Limiter;
  readonly troubles: Trouble[];
  attempts = 0;
  /** By the limiter. */
  refused = 0;
  private readonly callMs: number;
  private readonly saysWhen: boolean;

  constructor(private readonly plan: Plan) {
    const random = seeded(plan.seed);
    const draw: Draw = (low, high) => low * (high / low) ** random();
    this.callMs = draw(30, 4000);
    this.saysWhen = random() < 0.5;
    this.limiter = {...LIMITERS, ...MORE_LIMITERS}[plan.limiter]!(draw);
    const limit = this.limiter.perSecond(this.callMs);
    const perSecond = Math.min(limit, (CONCURRENCY * 1000) / this.callMs);
    const wanted = limit < Infinity ? perSecond * draw(60, 420) : draw(300, 5000);
    const tasks = (this.tasks = Math.round(Math.max(300, Math.min(wanted, 5000))));
    const job = {tasks, ms: (tasks * 1000) / perSecond};
    this.troubles = plan.troubles.map(name => ({...TROUBLES, ...MORE_TROUBLES})[name]!(draw, job));
  }

  toString(): string {
    const {plan, limiter, troubles} = this;
    const trouble = troubles.map((each, i) => `${plan.troubles[i]} (${each.size})`).join(' and ');
    const hint = this.saysWhen ? ', Retry-After' : '';
    return `#${plan.seed} ${plan.limiter} (${limiter.size}${hint}), ${trouble}, ${this.tasks} × ${Math.round(this.callMs)} ms`;
  }

  /** The part of its limit that the server has now. */
  get share(): number {
    return this.troubles.some(each => isWithin(each.shrunk)) ? 1 / 3 : 1;
  }

  get isDown(): boolean {
    return this.troubles.some(each => each.outages?.some(isWithin));
  }

  /** When `share` or `isDown` changes. */
  get changes(): number[] {
    return this.troubles.flatMap(each => [...(each.outages ?? []).flat(), ...(each.shrunk ?? [])]);
  }

  isGood(task: number): boolean {
    return this.troubles.every(each => each.ofTask?.(task) === undefined);
  }

  async request(task: number): Promise<unknown> {
    this.attempts++;
    await travel();
    return this.serve(task).finally(travel);
  }

  private async serve(task: number): Promise<unknown> {
    const {limiter} = this;
    let fault: Fault | undefined;
    for (const each of this.troubles) fault ??= each.now?.() ?? each.ofTask?.(task);
    if (fault === 'refused') throw Object.assign(new Error('refused'), {code: 'ECONNREFUSED'});
    const wait = limiter.enter(this.share);
    const headers = this.plan.announce?.(limiter.allowance!(), wait !== undefined);
    if (wait !== undefined) {
      this.refused++;
      if (limiter.refusalMs) await sleep(limiter.refusalMs);
      return refuse(limiter.status, {
        ...headers,
        ...(this.saysWhen && {'retry-after': Math.ceil(wait / 1000)}),
      });
    }
    if (typeof fault !== 'number') await sleep(fault ? TIMEOUT_MS : noisy(this.callMs));
    limiter.leave?.();
    if (fault) return fault === 'hang' ? new Promise(() => {}) : refuse(fault);
    return headers && {status: 200, headers};
  }
}
