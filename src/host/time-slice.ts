// Shares the event loop. The owner of a slice counts its units of work with `tick` and starts no
// more while `spent` is set, which lasts until the loop has turned.
//
// A clock alone cannot tell work from waiting, so the slice sets a marker: a callback for the next
// turn. Time that passes while the marker is pending is time in which nothing else could run.

import {now} from './clock.js';
import {afterTurn} from './event-loop.js';

const BUDGET_MS = 5;
/** Units between looks at the clock while no marker is set. */
const UNMARKED_STRIDE = 3;
/** Fewer units than this in one turn are never held up, however slow they are. */
const FEW = 6;
/** A look at the clock costs a third of a trivial task, so quick work is looked at less often. */
const LONGEST_STRIDE = 32;
const QUICK_MS = 0.25;
/** This many slices at work in one turn count as a stream, however little each has done. */
const CROWD = 64;

/** There is one event loop, so all slices resume together and share one budget. */
const marked = new Set<TimeSlice>();
/** The slices that have worked and come to rest in this turn, and when the first did. */
const crowd = {size: 0, since: 0};

export class TimeSlice {
  spent = false;
  private countdown = UNMARKED_STRIDE;
  private stride = 1;
  private units = 0;
  private busyMs = 0;
  private lookedAt = now();
  /** `lookedAt` as an integer, which V8 passes around without boxing. */
  private wholeMs = 0;
  /** The start of the work that `busyMs` does not include yet. */
  private since = 0;
  private rested = false;
  private markOnWake = false;
  /** When the marker was set; NaN once a rest has shown that time has passed since. */
  private markedAt = NaN;
  private unmark: (() => void) | undefined = undefined;

  constructor(private readonly resume: () => void) {
    // A loop that makes a new scheduler or pipeline for every few tasks is a stream of work too.
    if (crowd.size < CROWD || this.lookedAt - crowd.since < BUDGET_MS) return;
    this.mark(this.lookedAt);
    this.spent = true;
  }

  tick(): void {
    if (--this.countdown <= 0) this.look();
  }

  /** The time to within a few milliseconds, without reading the clock during a stream of work. */
  roughNow(): number {
    return this.unmark === undefined ? Math.round(now()) : this.wholeMs;
  }

  /** Lets work go on without waiting for the turn. */
  overrule(): void {
    this.spent = false;
  }

  /** The owner has run out of work. The time until `wake` belongs to somebody else. */
  rest(): void {
    if (this.unmark === undefined || this.spent) return;
    this.rested = true;
    if (this.stride > 1 && Number.isNaN(this.markedAt)) return;
    const time = now();
    this.busyMs += time - this.since;
    this.since = time;
    // A marker that has measured no time has nothing to tell, and an idle owner keeps no timer.
    // It is set again with the next work, since a coarse clock may only seem to stand still.
    if (time === this.markedAt) {
      this.reset(time);
      this.markOnWake = true;
    } else if (!Number.isNaN(this.markedAt) && crowd.size++ === 0) {
      crowd.since = time;
    }
    this.markedAt = NaN;
  }

  wake(): void {
    if (this.markOnWake) this.mark(now());
    if (!this.rested || this.stride > 1) return;
    this.rested = false;
    this.since = now();
  }

  private look(): void {
    const time = now();
    const elapsed = time - this.lookedAt;
    this.lookedAt = time;
    this.wholeMs = Math.round(time);
    if (this.unmark === undefined) {
      if (elapsed > 0) this.mark(time);
      else this.countdown = UNMARKED_STRIDE;
      return;
    }
    // Rests within a long stride are not timed, so only a little of such a stride is held as ours.
    this.busyMs += this.rested ? Math.min(time - this.since, 2 * QUICK_MS) : time - this.since;
    this.since = time;
    this.rested = false;
    this.units += this.stride;
    this.stride = elapsed < QUICK_MS ? Math.min(this.stride * 2, LONGEST_STRIDE) : 1;
    this.countdown = this.stride;
    if (this.busyMs < BUDGET_MS || this.units < FEW || this.spent) return;
    this.spent = true;
    // Work now depends on the marker, and a test may have cleared it with its fake timers.
    this.unmark();
    this.unmark = afterTurn(TimeSlice.turn);
  }

  private mark(time: number): void {
    this.markOnWake = false;
    this.markedAt = this.since = time;
    this.wholeMs = Math.round(time);
    this.countdown = this.stride = 1;
    this.unmark = afterTurn(TimeSlice.turn);
    marked.add(this);
  }

  private reset(time: number): void {
    this.unmark?.();
    this.unmark = undefined;
    marked.delete(this);
    this.spent = this.rested = false;
    this.units = this.busyMs = 0;
    this.lookedAt = time;
    this.countdown = UNMARKED_STRIDE;
  }

  private static turn(): void {
    const time = now();
    const slices = [...marked];
    crowd.size = 0;
    const held = slices.filter(slice => slice.spent);
    for (const slice of slices) slice.reset(time);
    // The first to resume may use up the budget, so it goes last next time.
    for (const slice of [...held.slice(1), ...held.slice(0, 1)]) {
      slice.mark(time);
      slice.units = FEW;
    }
    for (const slice of held) slice.resume();
  }
}
