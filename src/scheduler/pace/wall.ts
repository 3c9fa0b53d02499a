// The two halves of a cycle: an opening, in which attempts flow and their errors are counted, and the
// wall that ends it, through which one probe goes at a time.

import type {Meter, Start} from './meter.js';
import {type Cycle, type Kind, probeGap} from './rules.js';
import {LONGEST_PROBE_GAP_MS, FRESH_PADDING, YIELD_MS} from './tuning.js';

export class Opening {
  private readonly errors = new Map<Kind, {all: number; fresh: number}>();
  private fresh = 0;
  /** Of first attempts, of any kind. */
  failures = 0;

  /** From its first attempt. `since` moves on by any idle time. */
  constructor(
    readonly index: number,
    public since: number,
  ) {}

  /** At least half of the first attempts have failed, and not just a few. */
  get failsUntried(): boolean {
    return this.failures >= Math.max(FRESH_PADDING, this.fresh / 2);
  }

  started({isFresh}: Start): void {
    if (isFresh) this.fresh++;
  }

  failed({isFresh}: Start, kind: Kind): void {
    const {all = 0, fresh = 0} = this.errors.get(kind) ?? {};
    if (isFresh) this.failures++;
    this.errors.set(kind, {all: all + 1, fresh: fresh + Number(isFresh)});
  }

  /** How many of these attempts were refused. Retries may be hopeless, so first attempts are believed. */
  refused(kind: Kind, sent: number): number {
    const {all = 0, fresh = 0} = this.errors.get(kind) ?? {};
    const share = (fresh + (FRESH_PADDING * all) / sent) / (this.fresh + FRESH_PADDING);
    return Math.max(1, Math.min(all, share * sent));
  }
}

export class Wall {
  /** The probe that is under way. */
  probe: Start | undefined = undefined;
  private probes = 0;
  /** When the next probe may go, and when it may be a retry. */
  private probeAt = -Infinity;
  private retryAt = -Infinity;
  /** When a retry first offered to be the next probe. */
  private offeredAt: number | undefined = undefined;
  private latest: Start;
  private wasPaused = false;
  /** Attempts that have failed since it was met, and the fewest that were under way beside one. */
  private refused = 0;
  private held: number;
  /** The end of the opening. */
  private readonly closedAt: number;
  private readonly sent: number;

  /** `answerMs` is how long the failure took to come. With `isCheck` it rests only on retries that are not trusted. */
  constructor(
    public kind: Kind,
    private readonly first: Start,
    private answerMs: number,
    private readonly opening: Opening,
    meter: Meter,
    private readonly isCheck: boolean,
  ) {
    this.latest = first;
    this.held = kind === 'timeout' ? first.among - 1 : meter.running;
    this.closedAt = meter.lastStartAt;
    this.sent = meter.starts - opening.index + 1;
    // What is under way is answered first, or its refusals would be taken for successes.
    if (kind !== 'timeout') this.probeAt = this.closedAt + answerMs;
    this.space(first);
  }

  /** When the next probe may go, or the one that is under way has run for longer than a failure takes. */
  opensAt(meter: Meter): number {
    if (this.probe === undefined) return this.probeAt;
    return (
      this.probe.at +
      Math.max(this.suspectsHang(meter) ? LONGEST_PROBE_GAP_MS : meter.acceptMs, 2 * this.answerMs)
    );
  }

  /** The other side was down and used to be quick, so a probe that lasts is no good sign. */
  suspectsHang({latency}: Meter): boolean {
    return this.kind === 'down' && latency !== undefined && 2 * latency.mean < LONGEST_PROBE_GAP_MS;
  }

  /** Whether it started after the wall was met. */
  isBehind(start: Start): boolean {
    return start.index >= this.opening.index + this.sent;
  }

  /** Until when a retry stands back, so that the probe is a task that has tried least. */
  standBack(attempts: number, time: number): number | undefined {
    if (this.probe) return undefined;
    // It looks in now and then, since an untried task may get through meanwhile.
    if (time < this.retryAt) return Math.min(this.retryAt, time + LONGEST_PROBE_GAP_MS);
    const until = (this.offeredAt ??= time) + attempts * YIELD_MS;
    return until > time ? until : undefined;
  }

  send(probe: Start | undefined): void {
    this.probe = probe;
    this.offeredAt = undefined;
  }

  pauseUntil(time: number): void {
    this.wasPaused = true;
    this.probeAt = Math.max(this.probeAt, time);
  }

  /** An attempt that was under way when the wall was met has failed too. */
  stragglerFailed(kind: Kind): void {
    if (kind !== this.kind) return;
    this.refused++;
    if (this.probes === 0 && kind !== 'timeout') this.held--;
  }

  /** Returns the time by which the next probe may go, whatever it is. */
  probeFailed(probe: Start, kind: Kind, ms: number, retryAt: number): number {
    if (kind === 'down') this.kind = kind;
    this.refused++;
    this.probes++;
    this.latest = probe;
    this.answerMs = ms;
    if (!this.wasPaused && kind !== 'timeout') this.held = Math.min(this.held, probe.among - 1);
    if (probe.failedAs > 0) this.retryAt = retryAt;
    this.space(probe);
    return Math.max(this.probeAt, this.retryAt);
  }

  cycle(passed: Start, meter: Meter): Cycle {
    const {kind, sent, opening} = this;
    // No task may have wanted to go when the wall would have let one.
    const reopenedAt = Math.min(passed.at, Math.max(this.probeAt, this.retryAt) + meter.acceptMs);
    const accepted = passed.index - opening.index - this.refused - opening.refused(kind, sent);
    return {
      kind,
      sent,
      accepted,
      onlyRetriesFail:
        this.first.failedAs > 0 &&
        passed.failedAs === 0 &&
        this.probes === 0 &&
        (accepted < 2 || (this.isCheck && !opening.failsUntried)),
      openMs: this.closedAt - opening.since,
      closedMs: Math.max(0, reopenedAt - this.closedAt),
      probes: this.probes,
      silentMs: this.latest.at - this.first.at,
      wasPaused: this.wasPaused,
      held: Math.max(0, this.held),
      passedBeside: passed.among - 1,
      mostAccepted: meter.mostAccepted,
      latencyMs: meter.latency?.mean ?? Infinity,
      blur: Math.min(0.5, this.answerMs / (meter.latency?.mean || Infinity)),
    };
  }

  private space(failed: Start): void {
    const msPerAccepted =
      (this.first.at - this.opening.since) / Math.max(1, this.sent - this.refused);
    this.probeAt = Math.max(
      this.probeAt,
      failed.at + probeGap(this.kind, failed.at - this.first.at, msPerAccepted),
    );
  }
}
