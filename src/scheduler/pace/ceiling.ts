// How a pace hears of the limits that a server announces, without the core knowing any header.

import {Attempt} from '../engine/attempt.js';
import type {LimitHost, Permit, Trial} from '../limits/limit.js';
import type {AttemptContext, Cost} from '../types.js';
import type {Gate} from './gate.js';
import type {Start} from './history.js';

/** It holds on top of what the pace learns. */
export interface Ceiling {
  /** A time that has passed if the task may start. */
  blockedUntil(cost: Cost, time: number): number;
  charge(start: Start): void;
  setCost(start: Start, cost: Cost): void;
  ended(start: Start, succeeded: boolean): void;
  forgottenAt(): number;
}

/** A pace, as far as its ceiling goes. */
export interface Paced {
  readonly host: LimitHost;
  readonly meter: Pick<Gate, 'starts' | 'running'>;
  ceiling: Ceiling | undefined;
  hasJustStopped(trial: Trial | undefined): boolean;
}

export interface PacePermit extends Permit {
  readonly pace: Paced;
  readonly start: Start;
  readonly trial: Trial | undefined;
}

export function pacedOf(context: AttemptContext): PacePermit | undefined {
  let permit = context instanceof Attempt ? Attempt.permits(context) : undefined;
  while (permit !== undefined && !('pace' in permit)) permit = permit.sibling;
  return permit as PacePermit | undefined;
}
