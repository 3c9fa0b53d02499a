// The host's clocks. They are looked up on every call, so fake timers that are installed after
// import still drive them.

import {host} from './globals.js';

interface TimeSource {
  now(): number;
}

/** The clock that goes with the host's timers. Fake ones often leave `performance` real. */
const currentSource = (): TimeSource =>
  host.setTimeout?.clock?.performance ?? (host.Date.isMock ? Date : (host.performance ?? Date));

function read(source: TimeSource): number {
  try {
    const time = source.now();
    if (time > -Infinity) return time;
  } catch {
    // It was there only to throw.
  }
  return Date.now();
}

/** Milliseconds, for measuring what does no harm if the clock is swapped meanwhile. */
export const now = (): number => read(currentSource());

/** Milliseconds since 1970, for times that users and servers see. */
export const wallClock = (): number => Date.now();

/** Time that never goes back, and goes on from where it was when the host's clock is swapped. */
export class SteadyClock {
  private source: TimeSource | undefined = undefined;
  private setTimeout: unknown = undefined;
  private Date: unknown = undefined;
  private offset = 0;
  private latest = -Infinity;

  now(): number {
    // Clocks are swapped along with these, which are quicker to look up than `performance` is.
    if (host.setTimeout !== this.setTimeout || Date !== this.Date) this.swap(currentSource());
    const time = read(this.source!) + this.offset;
    // Whole milliseconds, so that sums stay exact on a fake clock.
    if (time < this.latest) this.offset += Math.ceil(this.latest - time);
    else this.latest = time;
    return this.latest;
  }

  private swap(source: TimeSource): void {
    this.setTimeout = host.setTimeout;
    this.Date = Date;
    if (this.source !== undefined && source !== this.source) {
      this.latest = Math.max(this.latest, read(this.source) + this.offset);
      // Sinon's clocks start at 0, so what has been ticked on a new one is known.
      const origin = source === host.setTimeout?.clock?.performance ? 0 : read(source);
      this.offset = Math.ceil(this.latest - origin);
    }
    this.source = source;
  }
}
