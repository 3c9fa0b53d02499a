// Limits that hold together: a scheduler's, or one key's.
// Invariant: a limit is asked only when those before it allow the start.

import type {Cost, Limit, Permit} from './limit.js';
import {Pause} from './pause.js';

export class LimitGroup {
  readonly pause = new Pause();
  private readonly limits: Limit[] = [];

  add(limit: Limit): void {
    this.limits.push(limit);
  }

  refusal(cost: Cost): unknown {
    let refusal: unknown;
    for (const limit of this.limits) refusal ??= limit.refusal?.(cost);
    return refusal;
  }

  blockedUntil(cost: Cost, time: number): number | undefined {
    let until = this.pause.blockedUntil(cost, time);
    for (const limit of this.limits) until ??= limit.blockedUntil(cost, time);
    return until;
  }

  /** Returns the attempt's permits, chained in front of those that it has already. */
  charge(cost: Cost, time: number, permits?: Permit): Permit | undefined {
    for (const limit of this.limits) {
      const permit = limit.charge?.(cost, time);
      if (permit === undefined) continue;
      permit.sibling = permits;
      permits = permit;
    }
    return permits;
  }

  rest(): void {
    for (const limit of this.limits) limit.rest?.();
  }
}
