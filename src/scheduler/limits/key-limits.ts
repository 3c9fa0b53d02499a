// The limits that each key has for itself: `keyRateLimit`, a pause, a pace.
// Invariants: a key that is blocked until a known time has a timer, and any other key has none; a
// key that is not in use is remembered only while one of its limits has something to say, or as one of a few whose pace works.

import {afterCollection} from '../../host/event-loop.js';
import {Heap, type HeapNode} from '../../support/heap.js';
import type {Key, RateLimit} from '../types.js';
import type {Learner, PaceFactory, PaceReport} from './learner.js';
import {type LimiterHost, type Parts, SideGroup} from './limit-group.js';
import type {LimitHost} from './limit.js';
import {RateLimits} from './rate-limits.js';

export interface KeyOptions {
  /** May throw. */
  readonly rateLimit?: ((key: Key) => readonly RateLimit[]) | undefined;
  readonly pace?: PaceFactory | undefined;
}

/** So few forgotten keys may wait for the next task to sweep them away. */
const FEW_KEYS = 1024;
/** So many idle keys keep their pace for so long, since a new one begins slowly and is soon given up on. */
const IDLE = {keys: 200, ms: 600_000};

export class KeyState extends SideGroup implements HeapNode, LimitHost {
  /** While it is not in use: when to forget it. */
  rank = 0;
  readonly order = 0;
  position = -1;
  pace: Learner | undefined = undefined;
  /** Made on demand. */
  rateLimits: RateLimits | undefined = undefined;
  parts: Parts | undefined = undefined;

  constructor(
    engine: LimiterHost,
    readonly key: Key | undefined,
  ) {
    super(engine);
  }

  override reopen(): void {
    super.reopen();
    this.parts?.reopen();
  }

  now(): number {
    return this.engine.timers.now();
  }

  wake(): void {
    this.reopen();
    this.engine.advanceSoon();
  }

  waiting(): number {
    return this.engine.waiting();
  }

  concurrency(): number {
    return this.engine.concurrency(this.key);
  }
}

export class KeyLimits {
  /** Under a pace per key, the tasks without a key are one more. */
  private readonly states = new Map<Key | undefined, KeyState>();
  private readonly unused = new Heap<KeyState>();
  /** Oldest first, with when each is to be forgotten. */
  private readonly idle = new Map<KeyState, number>();
  /** The keys whose pace has seen a failure. */
  private readonly troubled = new Set<KeyState>();
  private sweepIsDue = false;

  constructor(
    private readonly engine: LimiterHost,
    private readonly options: KeyOptions,
  ) {}

  find(key: Key | undefined): KeyState | undefined {
    return this.states.get(key);
  }

  /** For a task that has come: its key's limits. Throws what the user's `keyRateLimit` throws. */
  use(key: Key | undefined): KeyState | undefined {
    const {rateLimit, pace} = this.options;
    if (pace === undefined && (key === undefined || !rateLimit)) return this.keep(key);
    return this.keep(key) ?? this.create(key);
  }

  pauseFor(ms: number, key: Key): void {
    (this.keep(key) ?? this.create(key)).pauseFor(ms);
    this.changed(key);
  }

  /** A task of the key has started, moved or ended. */
  changed(key: Key | undefined): void {
    const state = this.states.get(key);
    state?.reopen();
    if (state?.pace?.isTroubled) this.troubled.add(state);
    if (state === undefined || key === undefined || this.engine.isInUse(key)) return;
    if (state.position >= 0) this.unused.remove(state);
    this.idle.delete(state);
    state.rank = state.forgottenAt();
    this.unused.push(state);
    this.sweep();
  }

  /** Those that may be the slowest. If none has had trouble, the oldest stands for all. */
  describePaces(time: number): PaceReport[] {
    const [oldest] = this.states.values();
    const states = this.troubled.size > 0 || !oldest ? [...this.troubled] : [oldest];
    return states.map(({key = null, pace}) => pace!.describe(time, key));
  }

  /** A forgotten key that has not been swept away yet counts as new. */
  private keep(key: Key | undefined): KeyState | undefined {
    const state = this.states.get(key);
    if (state === undefined) return state;
    if (state.position >= 0 && this.review(state)) return state;
    const until = this.idle.get(state);
    if (until === undefined) return this.states.get(key);
    this.forget(state);
    return until > state.now() ? this.admit(state) : undefined;
  }

  /** Takes a key out of `unused`. Returns whether its limits still have something to say. */
  private review(state: KeyState): boolean {
    this.unused.remove(state);
    if (state.forgottenAt() > state.now()) return true;
    if (state.pace?.isTroubled === false) this.idle.set(state, state.now() + IDLE.ms);
    else this.forget(state);
    return false;
  }

  private forget(state: KeyState): void {
    this.troubled.delete(state);
    this.idle.delete(state);
    this.states.delete(state.key);
  }

  private create(key: Key | undefined): KeyState {
    const {pace} = this.options;
    const state = new KeyState(this.engine, key);
    if (pace !== undefined) state.pace = state.addPace(pace, state);
    return this.admit(state);
  }

  /** The key has come into use, so its rate limits are asked for afresh. */
  private admit(state: KeyState): KeyState {
    const limits = state.key === undefined ? [] : (this.options.rateLimit?.(state.key) ?? []);
    if (limits.length > 0) state.rateLimits ??= state.add(new RateLimits(state));
    state.rateLimits?.configure(limits);
    this.states.set(state.key, state);
    return state;
  }

  private sweep(): void {
    const time = this.engine.timers.now();
    for (let state; (state = this.unused.peek()) && state.rank <= time;) {
      if (!this.review(state)) continue;
      state.rank = state.forgottenAt(); // A late `setCost` has added to it.
      this.unused.push(state);
    }
    for (const [state, until] of this.idle) {
      if (this.idle.size <= IDLE.keys && until > time) break;
      this.forget(state);
    }
    // No further task may come, and an idle scheduler keeps no timer.
    if (this.sweepIsDue || this.unused.size <= FEW_KEYS) return;
    this.sweepIsDue = true;
    afterCollection(() => {
      this.sweepIsDue = false;
      this.sweep();
    });
  }
}
