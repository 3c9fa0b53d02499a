// The limit beside a pace that keeps to what the other side announces, without the core knowing any header.
// It only counts attempts until `src/http` has heard an announcement, and has given it a ceiling.

import {Attempt} from '../engine/attempt.js';
import type {AttemptContext, Cost} from '../types.js';
import type {Limit, LimitHost, Obstacle, Part, Permit, Trial} from './limit.js';

export interface Sent {
  /** From 1. */
  readonly index: number;
  readonly at: number;
  readonly cost: Cost;
  readonly route?: unknown;
}

export interface Ceiling extends Omit<Part, 'name'> {
  charge(start: Sent): void;
  setCost(start: Sent, cost: Cost): void;
  ended(start: Sent, succeeded: boolean): void;
  forgottenAt(): number;
}

/** The permit through which the reply to an attempt is heard. */
export interface Hearing extends Permit {
  readonly listener: Listener;
  readonly start: Sent;
}

export class Listener implements Limit {
  starts = 0;
  running = 0;

  constructor(
    readonly host: LimitHost,
    private readonly hearError?: (error: unknown, hearing: Hearing) => void,
    public ceiling?: Ceiling,
  ) {}

  blockedUntil(cost: Cost, time: number): number | undefined {
    return this.ceiling?.blockedUntil(cost, time);
  }

  holdOf(cost: Cost, time: number): Obstacle | undefined {
    return this.ceiling?.holdOf(cost, time);
  }

  charge(cost: Cost, at: number, trial?: Trial): Hearing {
    const start = {index: ++this.starts, at, cost, route: trial?.route};
    this.running++;
    this.ceiling?.charge(start);
    const hearing: Hearing = {
      sibling: undefined,
      listener: this,
      start,
      setCost: real => this.ceiling && (this.ceiling.setCost(start, real), this.host.wake()),
      ended: (ending, error) => {
        if (ending === 'failed') this.hearError?.(error, hearing);
        this.ceiling?.ended(start, ending === 'succeeded');
        return void this.running--;
      },
    };
    return hearing;
  }

  forgottenAt(): number {
    return this.ceiling?.forgottenAt() ?? -Infinity;
  }
}

export function hearingOf(context: AttemptContext): Hearing | undefined {
  let permit = context instanceof Attempt ? Attempt.permits(context) : undefined;
  while (permit !== undefined && !('listener' in permit)) permit = permit.sibling;
  return permit as Hearing | undefined;
}
