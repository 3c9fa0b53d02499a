// `pauseFor`. Invariant: a pause is never shortened.

import type {Limit} from './limit.js';

export class Pause implements Limit {
  private until = -Infinity;

  extend(until: number): void {
    this.until = Math.max(this.until, until);
  }

  forgottenAt(): number {
    return this.until;
  }

  blockedUntil(_cost: unknown, time: number): number | undefined {
    return this.until > time ? this.until : undefined;
  }
}
