// Shares the event loop. Its owner counts units of work with `tick`, and starts no more while
// `spent` is set, which lasts until the loop has turned.
// Invariant: an owner is resumed only by a callback that it has asked for itself.

import {shortLived} from '../support/short-lived.js';
import {afterTurn} from './event-loop.js';
import {BUDGET_MS, mayAwaitTurn, turnMeter} from './turn-meter.js';

/** The units that an owner may do in a turn whose budget others have used up. */
const GRACE = 2;

/** How many owners have paused in the latest turn in which any has. They split the next. */
let paused = {turn: -1, count: 0};

export class TimeSlice {
  spent = false;
  /** The latest turn in which it has met the end of the budget, and what it may still do in that. */
  private turn = -1;
  private grace = 0;
  private justAsked = false;

  constructor(private readonly resume: () => void) {}

  tick(): void {
    if (--turnMeter.countdown <= 0 && turnMeter.look() && !this.spent) this.overrun();
  }

  /** Has work wait for a turn, whatever is left of the budget. */
  spend(): void {
    this.spent ||= this.awaitTurn();
  }

  /** Lets work go on without waiting for the turn. */
  overrule(): void {
    this.spent = false;
  }

  /** New work has come to wait for the turn, and the host may have dropped the callback for it. */
  renew(): void {
    if (this.spent && !this.justAsked && !this.awaitTurn()) void Promise.resolve().then(this.goOn);
  }

  private overrun(): void {
    if (this.turn !== turnMeter.turn) [this.turn, this.grace] = [turnMeter.turn, GRACE];
    if (this.grace-- > 0) return;
    if (paused.turn !== this.turn) paused = {turn: this.turn, count: 0};
    paused.count++;
    this.spent = this.awaitTurn();
  }

  private awaitTurn(): boolean {
    const [{turn}, others] = [turnMeter, paused];
    this.justAsked = true;
    void Promise.resolve().then(() => (this.justAsked = false));
    return (
      mayAwaitTurn() &&
      afterTurn(() => {
        if (!this.spent || this.turn > turn) return; // Another of its callbacks came first.
        turnMeter.nextTurn(turn);
        turnMeter.grant(BUDGET_MS / others.count);
        [this.turn, this.grace] = [turnMeter.turn, 0];
        this.goOn();
      })
    );
  }

  private readonly goOn = shortLived((): void => {
    this.spent = false;
    this.resume();
  });
}
