// Measures the library's work in the current turn of the event loop. There is one loop, so there
// is one meter. It holds no work: if it is wrong, somebody pauses once too often or too seldom.
//
// A clock alone cannot tell work from waiting, so the meter asks for a callback at the next turn.
// Time that passes until then is time in which nothing else could run.

import {now} from './clock.js';
import {afterTurn} from './event-loop.js';
import {hasFakeTimers, isolatesRequests} from './globals.js';

export const BUDGET_MS = 5;
/** So few units of work in one turn are never too many, however slow they are. */
const FEW = 3;
/** A look at the clock costs a third of a trivial task, so quick work is looked at less often. */
const LONGEST_STRIDE = 32;
const QUICK_MS = 0.25;

/** Whether it is safe to make work wait for a turn. */
export const mayAwaitTurn = (): boolean => !hasFakeTimers() && !isolatesRequests();

/** The time as a 32-bit integer, which V8 passes around without boxing. Subtract with `| 0`. */
export const wholeMs = (time = now()): number => Math.round(time) | 0;

class TurnMeter {
  /** Units of work until the next `look`. */
  countdown = FEW;
  turn = 0;
  /** During a stream of work: `wholeMs()` to within a few milliseconds, which saves reading the clock. */
  roughMs: number | undefined = undefined;
  private stride = 1;
  private looks = 0;
  private leftMs = BUDGET_MS;
  private lookedAt = 0;
  /** Up to when time has been accounted for. */
  private since = 0;
  /** The callback for the next turn has been asked for. */
  private timing = false;
  private idled = false;

  /** Returns whether the turn's budget is used up. */
  look(): boolean {
    if (!mayAwaitTurn()) return this.nextTurn(this.turn);
    if (!this.timing) return this.grant(BUDGET_MS, 0);
    const time = now();
    const worked = Math.max(time - this.since, 0);
    // Idle spells within a long stride are not timed, so little of such a stride is held as ours.
    this.leftMs -= this.idled ? Math.min(worked, 2 * QUICK_MS) : worked;
    this.stride = time - this.lookedAt < QUICK_MS ? Math.min(this.stride * 2, LONGEST_STRIDE) : 1;
    this.mark(time);
    if (++this.looks <= FEW || this.leftMs > 0) return false;
    this.countdown = 0;
    return true;
  }

  /** Adds to this turn's budget, and starts timing the turn if that has not begun. */
  grant(ms: number, looks = FEW): false {
    const {turn, timing} = this;
    this.leftMs = timing ? Math.max(this.leftMs, 0) + ms : ms;
    this.timing ||= afterTurn(() => this.nextTurn(turn));
    this.looks = looks;
    this.stride = 1;
    this.mark(now());
    return false;
  }

  /** The loop has turned since `turn`, which may be known already. */
  nextTurn(turn: number): false {
    if (turn !== this.turn) return false;
    this.turn++;
    this.timing = false;
    this.roughMs = undefined;
    this.countdown = FEW;
    return false;
  }

  /** The time from `idle` to `busy` is spent in the user's own code. */
  idle(): void {
    if (!this.timing) return;
    if (this.stride === 1) this.leftMs += Math.min(this.since - (this.since = now()), 0);
    this.idled = true;
  }

  busy(): void {
    if (!this.idled || this.stride > 1) return;
    this.idled = false;
    this.since = now();
  }

  /** Work is quick and has gone on for a while in this turn. */
  get isStreaming(): boolean {
    return this.timing && this.stride === LONGEST_STRIDE;
  }

  private mark(time: number): void {
    this.lookedAt = this.since = time;
    this.roughMs = this.timing ? wholeMs(time) : undefined;
    this.countdown = this.stride;
    this.idled = false;
  }
}

export const turnMeter = new TurnMeter();
