// One alarm that can be set, moved and called off, for owners that never need two.

import {type Alarm, Alarms} from './alarms.js';

export class Deadline {
  private alarm: Alarm<void> | undefined = undefined;
  private readonly alarms = new Alarms<void>(due => {
    if ([...due].length === 0) return;
    this.alarm = undefined;
    this.ring();
  });

  constructor(private readonly ring: () => void) {}

  get isSet(): boolean {
    return this.alarm !== undefined;
  }

  /** Replaces the time that was set before, if any. */
  set(at: number): void {
    const previous = this.alarm;
    // Set before the old one is cancelled, so that the host timer is kept and not made anew.
    this.alarm = this.alarms.set(at, undefined);
    this.alarms.cancel(previous);
  }

  clear(): void {
    this.alarms.cancel(this.alarm);
    this.alarm = undefined;
  }
}
