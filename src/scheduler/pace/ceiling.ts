// How a pace hears of the limits that a server announces, without the core knowing any header.

import {Attempt} from '../engine/attempt.js';
import type {LimitHost, Part, Permit} from '../limits/limit.js';
import type {AttemptContext, Cost} from '../types.js';

export interface Sent {
  /** From 1. */
  readonly index: number;
  readonly at: number;
  readonly cost: Cost;
  readonly route?: unknown;
}

/** It holds on top of what the pace learns. */
export interface Ceiling extends Omit<Part, 'name'> {
  charge(start: Sent): void;
  setCost(start: Sent, cost: Cost): void;
  ended(start: Sent, succeeded: boolean): void;
  forgottenAt(): number;
}

/** A pace, as far as its ceiling goes. */
export interface Paced {
  readonly host: LimitHost;
  readonly meter: {readonly starts: number; readonly running: number};
  ceiling: Ceiling | undefined;
}

export interface PacePermit extends Permit {
  readonly pace: Paced;
  readonly start: Sent;
}

export function pacedOf(context: AttemptContext): PacePermit | undefined {
  let permit = context instanceof Attempt ? Attempt.permits(context) : undefined;
  while (permit !== undefined && !('pace' in permit)) permit = permit.sibling;
  return permit as PacePermit | undefined;
}
