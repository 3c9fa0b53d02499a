// Announces holds, to the `hold` event and to `NODE_DEBUG`. It looks soon after the engine has done something.
// Invariants: a hold is announced once, however many tasks it lets through meanwhile; and there is no timer unless
// something is still to be announced.

import {debug} from '../../host/debug.js';
import {afterDelay, type Cancel} from '../../host/event-loop.js';
import type {Engine} from '../engine/engine.js';
import type {Hold, PaceSnapshot} from '../types.js';
import {holdsOf} from './holds.js';

/** A shorter hold is not worth an event. */
const LONG_MS = 1000;
/** The least time between two looks, and what each hold adds to it, so that looking takes little of the time. */
const GAP_MS = {least: 100, each: 0.1};

const ofKey = (key: unknown): string => ((key ?? null) === null ? '' : ` of ${key}`);

export class Herald {
  /** By reason and key: when each was last seen, or is to end. */
  private announced = new Map<string, number>();
  private pace: PaceSnapshot | undefined = undefined;
  private restsUntil = -Infinity;
  private isDue = false;
  private cancel: Cancel | undefined = undefined;

  constructor(private readonly engine: Engine) {}

  changed(): void {
    const {engine} = this;
    if (debug) this.describePace();
    if (engine.waiting === 0) return this.lookIn(undefined);
    if (!this.isDue) this.lookIn(this.restsUntil - engine.timers.now());
    this.isDue = true;
  }

  private lookIn(ms: number | undefined): void {
    this.cancel?.();
    this.isDue = false;
    this.cancel = ms === undefined ? ms : afterDelay(Math.max(0, ms), () => this.look());
  }

  private look(): void {
    const holds = holdsOf(this.engine, Infinity);
    const [time, before] = [this.engine.timers.now(), this.announced];
    this.announced = new Map([...before].filter(([, at]) => time < at + LONG_MS));
    const news: Hold[] = [];
    let soonest: number | undefined;
    for (const hold of holds) {
      const {reason, key, heldMs, leftMs = 0} = hold;
      const name = `${reason} ${typeof key} ${key}`;
      const isKnown = time - heldMs < (before.get(name) ?? -Infinity) + GAP_MS.least;
      if (isKnown || heldMs + leftMs >= LONG_MS) this.announced.set(name, time + leftMs);
      else soonest = Math.min(soonest ?? LONG_MS, LONG_MS - heldMs);
      if (!isKnown && heldMs + leftMs >= LONG_MS) news.push(hold);
    }
    const gapMs = GAP_MS.least + GAP_MS.each * holds.length;
    this.restsUntil = time + gapMs;
    this.lookIn(soonest && Math.max(soonest, gapMs));
    for (const hold of news) {
      const left = hold.leftMs === undefined ? '' : `, ${hold.leftMs} ms left`;
      debug?.(`${hold.reason} holds ${hold.waiting}${ofKey(hold.key)} (${hold.cause}${left})`);
      this.engine.reporter.emit('hold', undefined, 0, hold);
    }
  }

  /** A pace loosens all the time, so only a change by half is one. */
  private describePace(): void {
    const [pace, last] = [this.engine.describePace()?.snapshot, this.pace];
    const differs = (name: 'concurrency' | 'perSecond'): boolean =>
      Math.abs(Math.log(Math.min(pace![name] ?? 1e3, 1e3) / Math.min(last![name] ?? 1e3, 1e3))) >
      0.4;
    if (pace === undefined || (last && !differs('concurrency') && !differs('perSecond'))) return;
    this.pace = pace;
    const rate = pace.perSecond === null ? '' : `, ${pace.perSecond.toPrecision(3)}/s`;
    const slots = pace.concurrency < 1e3 ? pace.concurrency : 'any number';
    debug!(`pace${ofKey(pace.key)} is ${slots} at once${rate}`);
  }
}
