// Rate limits over a record in Redis, as one limit of a scheduler. It asks for many starts at a time.
// Invariants: a start is made only from a grant that has not run out; what is left of a grant goes
// back; and at most one call is in flight.

import {randomUUID} from 'node:crypto';
import {
  checkUnits,
  type Cost,
  type Obstacle,
  type Limit,
  type LimitHost,
  type Permit,
  type RateLimit,
  unaffordable,
} from '../scheduler/index.js';
import {reconnect, RECONNECT_MS} from './connection.js';
import {isRefusal, silenceError, toRemoteError} from './failures.js';
import {type Amounts, callLedger, type Entry, type Reply, type Request} from './ledger.js';
import type {Client} from './place.js';

export interface SharedOptions {
  readonly limits: readonly RateLimit[];
  readonly keys: string[];
  readonly unreachableMs: number;
  readonly listed?: Request['listed'];
  /** Connects at the first call. */
  client(): Client;
  /** Why no more tasks are taken, if so. */
  closed?(): Error | undefined;
}

interface Grant extends Entry {
  readonly left: Amounts;
  readonly count: number;
  readonly from: number;
  readonly until: number;
}

/** A grant lasts this long and a little over a round trip. Each window is as much longer. */
const SHORTEST_HOLD_MS = 15;
const MOST_STARTS = 1000;
/** Others may give budget back at any time, so one that waits asks again, less and less often. */
const SLEEP_MS = {first: 100, most: 15_000};

const amountsOf = (cost: Cost): Amounts =>
  typeof cost === 'number'
    ? {'#': 1, '*': cost}
    : Object.fromEntries([['#', 1], ...Object.entries(cost).map(([unit, n]) => [`:${unit}`, n])]);

const times = (amounts: Amounts, factor: number): Amounts =>
  Object.fromEntries(Object.entries(amounts).map(([of, n]) => [of, n * factor]));

export class SharedLimit implements Limit {
  private readonly id = randomUUID();
  private entries = 0;
  /** In the order in which they begin. */
  private grants: Grant[] = [];
  private expiry: NodeJS.Timeout | undefined = undefined;
  private sleepMs = SLEEP_MS.first;
  /** The cost of the task that waits, if one does, and how many such starts to ask for. */
  private wanted: Amounts | undefined = undefined;
  private count = 1;
  private isQueued = false;
  private roundTripMs = 1;
  private askAt = -Infinity;
  private call: Promise<void> | undefined = undefined;
  private last: Reply | undefined = undefined;
  /** What Redis has yet to hear. */
  private changed = new Set<Entry>();
  private pausedUntil = -Infinity;
  /** Counted in small steps, so that a blocked event loop is not mistaken for a silent Redis. */
  private silence = {ms: 0, at: NaN, error: undefined as unknown};
  private failure: Error | undefined = undefined;

  constructor(
    private readonly host: LimitHost,
    private readonly options: SharedOptions,
  ) {}

  refusal(cost: Cost): Error | undefined {
    return this.options.closed?.() ?? this.failure ?? unaffordable(this.options.limits, cost);
  }

  blockedUntil(cost: Cost, time: number): number | undefined {
    const amounts = amountsOf(cost);
    const {silence} = this;
    const covers = ({left, until}: Grant): boolean =>
      time < until && Object.entries(amounts).every(([of, n]) => n <= (left[of] ?? 0) * (1 + 1e-9));
    while (this.grants.length > 0 && !covers(this.grants[0]!)) this.endGrants(1);
    const [grant] = this.grants;
    if (grant !== undefined) {
      if (grant.from <= time) return undefined;
      // The next starts are asked for while these are waited for.
      this.wanted = amounts;
      if (time >= this.askAt && this.unprovided() > 0) this.send();
      return grant.from;
    }
    // A task of another cost, or of a higher priority, need not wait for what the last one did.
    if (JSON.stringify(amounts) !== JSON.stringify(this.wanted) && silence.error === undefined)
      this.askAt = -Infinity;
    this.wanted = amounts;
    silence.ms += Math.min(time - silence.at || 0, 2 * RECONNECT_MS);
    silence.at = time;
    if (silence.ms >= this.options.unreachableMs) {
      reconnect(this.options.client());
      this.fail(silenceError(this.options.unreachableMs, silence.error));
    }
    if (time >= this.askAt) this.send();
    return this.call === undefined
      ? this.askAt
      : time + Math.min(RECONNECT_MS, this.options.unreachableMs);
  }

  holdOf(_cost: Cost, time: number): Obstacle | undefined {
    const [grant] = this.grants;
    if (grant ? grant.from <= time : this.wanted === undefined) return undefined;
    const isSilent = this.silence.error !== undefined || this.silence.ms > RECONNECT_MS;
    return {
      reason: 'budget',
      cause: isSilent ? 'Redis does not answer' : 'the shared limit is used up',
      until: grant?.from,
    };
  }

  charge(cost: Cost): Permit {
    const grant = this.grants[0]!;
    const amounts = amountsOf(cost);
    for (const of in amounts) grant.left[of] = (grant.left[of] ?? 0) - amounts[of]!;
    const parts: [Entry, Amounts][] = [[grant, amounts]];
    return {
      sibling: undefined,
      refund: () => this.correct(parts, {}),
      checkCost: actual => checkUnits(this.options.limits, actual),
      setCost: actual => this.correct(parts, amountsOf(actual)),
    };
  }

  paused(ms: number): void {
    this.pausedUntil = Math.max(this.pausedUntil, this.host.now() + ms);
    this.endGrants();
    this.send();
  }

  rest(): void {
    this.wanted = undefined;
    this.sleepMs = SLEEP_MS.first;
    this.silence.ms = 0;
    this.silence.at = NaN;
    if (this.isQueued) this.send();
  }

  /** Redis is back, and may have lost its record, which only those who have seen it can tell. */
  reconnected(): void {
    this.askAt = -Infinity;
    this.send();
  }

  troubled(error: unknown): void {
    this.silence.error = error;
    if (isRefusal(error) && this.wanted) this.fail(toRemoteError(error));
  }

  /** Gives back what it holds, and has the waiting tasks refused. */
  async close(): Promise<void> {
    this.wanted = undefined;
    this.host.wake();
    await this.call;
    this.endGrants();
    if (this.hasNews()) this.send();
    await this.call;
  }

  /** The tasks that wait now are refused. Later ones wait anew. */
  private fail(error: Error): void {
    this.failure = error;
    this.silence.ms = 0;
    this.host.wake();
    queueMicrotask(() => (this.failure = undefined));
  }

  /** What was charged first is kept first, and what does not fit in that is charged as of now. */
  private correct(parts: [Entry, Amounts][], rest: Amounts): void {
    for (const [entry, share] of parts) {
      for (const of in share) {
        const kept = Math.min(share[of]!, rest[of] ?? 0);
        if (kept < share[of]!) this.lower(entry, of, share[of]! - kept);
        share[of] = kept;
        rest[of] = (rest[of] ?? 0) - kept;
      }
    }
    if (Object.values(rest).some(n => n > 0)) {
      const entry = {id: this.nextId(), total: {...rest}, since: undefined};
      parts.push([entry, rest]);
      this.changed.add(entry);
      this.endGrants(); // A window may be overdrawn now.
    }
    if (this.hasNews()) this.send();
  }

  private lower(entry: Entry, of: string, by: number): void {
    entry.total[of] = Math.max(0, (entry.total[of] ?? 0) - by);
    this.changed.add(entry);
  }

  /** The tasks that could start, and have no grant yet. */
  private unprovided(): number {
    const {host} = this;
    return this.grants.reduce(
      (n, {left}) => n - left['#']!,
      Math.min(host.waiting(), host.concurrency()),
    );
  }

  /** Gives back what is left of the first so many. */
  private endGrants(count = Infinity): void {
    for (const grant of this.grants.splice(0, count)) {
      const used = grant.count - grant.left['#']!;
      this.count = Math.max(1, used === grant.count ? 2 * used : used);
      for (const of in grant.left) if (grant.left[of]! > 0) this.lower(grant, of, grant.left[of]!);
    }
    if (this.grants.length === 0) clearTimeout(this.expiry);
  }

  private hasNews(): boolean {
    const isPausing = this.pausedUntil > this.host.now();
    return this.changed.size > 0 || isPausing || (this.isQueued && !this.wanted);
  }

  private nextId(): string {
    return `${this.id.slice(0, 13)}-${this.entries++}`;
  }

  /** In a microtask, by when the tasks that are added together can be counted. */
  private send(): void {
    this.call ??= Promise.resolve()
      .then(() => this.exchange())
      .then(isAnswered => {
        this.call = undefined;
        if (isAnswered && this.hasNews()) this.send();
        this.host.wake();
      });
  }

  private async exchange(): Promise<boolean> {
    const {host, options, changed, pausedUntil, last} = this;
    const sentAt = host.now();
    const isHolding = this.grants.length > 0;
    const waiting = Math.max(isHolding ? 0 : 1, this.unprovided());
    const cost =
      waiting > 0 && (!isHolding || this.grants.at(-1)!.from > sentAt) ? this.wanted : undefined;
    // What goes on the released workers' list cannot be given back.
    const count = options.listed || isHolding ? waiting : Math.max(waiting, this.count);
    const request: Request = {
      client: this.id,
      grant: this.nextId(),
      limits: options.limits.map(({limit, interval, burst, weighted, unit}, i) => ({
        of: unit !== undefined ? `:${unit}` : weighted ? '*' : '#',
        limit: Math.min(limit, Number.MAX_SAFE_INTEGER),
        interval: Math.ceil(Math.min(interval, 1e13)),
        burst: burst === Infinity ? undefined : burst,
        used: last?.used[i] ?? 0,
      })),
      cost: cost ?? {},
      count: cost ? Math.min(count, MOST_STARTS) : 0,
      holdMs: Math.ceil(SHORTEST_HOLD_MS + 1.25 * this.roundTripMs),
      aheadMs: Math.floor(2 * this.roundTripMs),
      sleepMs: this.sleepMs,
      changed: [...changed].map(({id, total, since}) => ({id, total, since})),
      pauseMs: Math.max(0, Math.ceil(pausedUntil - sentAt)),
      seen: last?.version,
      listed: options.listed,
    };
    [this.changed, this.pausedUntil] = [new Set(), -Infinity];
    try {
      const reply = await callLedger(options.client(), options.keys, request);
      for (const entry of changed) entry.since ??= reply.version.writes;
      this.accept(request, reply, sentAt);
      return true;
    } catch (error) {
      changed.forEach(entry => this.changed.add(entry));
      this.pausedUntil = Math.max(this.pausedUntil, pausedUntil);
      this.askAt = host.now() + RECONNECT_MS;
      this.isQueued = false;
      // While there is no connection, the reason for that says more than the command's own error.
      this.troubled(isRefusal(error) ? error : (this.silence.error ?? error));
      return false;
    }
  }

  private accept({cost, count, holdMs, aheadMs}: Request, reply: Reply, sentAt: number): void {
    const time = this.host.now();
    const granted = Object.values(reply.grants);
    this.last = reply;
    this.silence = {ms: 0, at: NaN, error: undefined};
    // Quick to rise and slow to fall, so that a grant seldom runs out on its way here.
    this.roundTripMs = Math.max(Math.min(time - sentAt, 4 * holdMs), 0.8 * this.roundTripMs);
    this.isQueued = count > 0 && granted.length === 0;
    this.sleepMs = this.isQueued ? Math.min(3 * this.sleepMs, SLEEP_MS.most) : SLEEP_MS.first;
    const worthAt = Math.min(sentAt + reply.waitMs - aheadMs / 2, time + reply.sleepMs);
    this.askAt = this.isQueued ? Math.max(worthAt, time + 1) : -Infinity;
    if (granted.length === 0) return;
    for (const {id, count, afterMs} of granted) {
      const [total, left] = [times(cost, count), times(cost, count)];
      const since = reply.version.writes;
      const [from, until] = [time + afterMs, sentAt + holdMs + afterMs];
      this.grants.push({id, total, left, since, count, from, until});
    }
    clearTimeout(this.expiry);
    this.expiry = setTimeout(
      () => (this.endGrants(), this.hasNews() && this.send()),
      Math.max(0, this.grants.at(-1)!.until - time),
    );
    // A pause or an excess that has come meanwhile was not known to the script.
    const hasExcess = [...this.changed].some(entry => entry.since === undefined);
    if (hasExcess || this.pausedUntil > time) this.endGrants();
  }
}
