// The hosts of random programs: fake time, which also runs outside Jest, in the soak.

import {install} from '@sinonjs/fake-timers';
import {nextTick} from 'node:process';
import {turnMeter} from '../../src/host/turn-meter';

const toFake = ['Timeout', 'Interval', 'Immediate']
  .flatMap(name => [`set${name}`, `clear${name}`])
  .concat('performance', 'Date');

class World {
  clock = install({toFake});
  originals = {MessageChannel};
  /** The callbacks for a turn of the event loop that have yet to come. */
  turns = [];

  /** A tick that is queued from a microtask runs once no microtask is left. */
  flush = () => Promise.resolve().then(() => new Promise(resolve => nextTick(resolve)));

  /** Drops every pending callback, and brings a new `performance` that starts again at 0. */
  swapClock() {
    const {now} = this.clock;
    this.clock.uninstall();
    this.clock = install({toFake, now});
  }

  /**
   * Makes the timers look real, so that work waits for turns. Work takes time; `pattern` says which
   * immediates are dropped, and the clock is swapped for another at each of those.
   */
  beUnreliable(pattern) {
    const {clock} = this;
    let [asked, worked] = [0, 0];
    const swap = origin =>
      (globalThis.performance = {now: () => origin + clock.now + (worked += 0.7)});
    swap(0);
    const {setTimeout, setImmediate} = globalThis;
    this.originals = {...this.originals, setTimeout, setImmediate};
    Object.assign(globalThis, {
      MessageChannel: undefined,
      setTimeout: (...args) => clock.setTimeout(...args),
      setImmediate(callback) {
        if (!pattern[asked++ % pattern.length]) return clock.setImmediate(callback);
        swap(asked % 2 ? -1e6 : 1e6);
      },
    });
  }

  /** Makes the timers look real and every time slice run out at once, with the clock as it is. */
  forceTimeSlices() {
    const {clock} = this;
    const {setTimeout, setImmediate, clearImmediate} = globalThis;
    this.originals = {...this.originals, setTimeout, setImmediate, clearImmediate};
    Object.assign(globalThis, {
      MessageChannel: undefined,
      setTimeout: (...args) => clock.setTimeout(...args),
      setImmediate: callback => this.turns.push(callback),
      clearImmediate() {},
    });
    turnMeter.look = () => true;
  }

  /** Lets the event loop turn as often as it is asked to, and then the next timer fire, until neither is left. */
  async runToTheEnd() {
    for (await this.flush(); this.turns.length + this.clock.countTimers() > 0; await this.flush()) {
      if (this.turns.length > 0) this.turns.shift()();
      else this.clock.next();
    }
  }

  leave() {
    delete turnMeter.look;
    Object.assign(globalThis, this.originals);
    this.clock.uninstall();
  }
}

export async function inFakeTime(run) {
  const world = new World();
  try {
    return await run(world);
  } finally {
    world.leave();
  }
}
