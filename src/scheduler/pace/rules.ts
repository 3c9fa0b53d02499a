// What a pace decides, as functions of what it has measured. None of them keeps state.

import * as tuning from './tuning.js';

/** `limit` is a 429, `busy` any other pushback, and `down` a failure that slowing down cannot mend. */
export type Kind = 'limit' | 'busy' | 'down' | 'timeout';

/** What was seen from one reopening to the next. */
export interface Cycle {
  readonly kind: Kind;
  /** Attempts that started while the way was open, and those of all that the other side took. */
  readonly sent: number;
  readonly accepted: number;
  /** Until the wall, less any idle time; and from then until the probe that passed. */
  readonly openMs: number;
  readonly closedMs: number;
  /** The probes that failed, and for how long they did. */
  readonly probes: number;
  readonly silentMs: number;
  /** Only retries failed, and an untried task got through at once. */
  readonly onlyRetriesFail: boolean;
  /** The other side asked for a pause. */
  readonly wasPaused: boolean;
  /** Calls under way: the fewest beside a refusal, those beside the probe that passed, and the most of late. */
  readonly held: number;
  readonly passedBeside: number;
  readonly mostAccepted: number;
  /** The time of a refusal as a part of the time of a success. */
  readonly blur: number;
  /** The mean time of a success. */
  readonly latencyMs: number;
}

export const isSilence = (cycle: Cycle): boolean =>
  cycle.passedBeside >= cycle.held &&
  (cycle.silentMs > tuning.SILENCE_MS || cycle.probes >= tuning.SILENT_PROBES);

/** Whether the wall says nothing about a limit, as with an outage. `isAgain` if there was such a silence before. */
export function changesNothing(cycle: Cycle, isAgain: boolean): boolean {
  const {kind, openMs, closedMs} = cycle;
  if (kind === 'down' || cycle.onlyRetriesFail || (cycle.accepted < 1 && kind !== 'timeout'))
    return true;
  if (!isSilence(cycle)) return false;
  if (kind !== 'limit') return !isAgain || openMs >= tuning.RECURRENCE * closedMs;
  const isSpentQuota = openMs < closedMs && cycle.silentMs > tuning.SILENCE_MS;
  return !isAgain && !isSpentQuota;
}

/** How far the wall speaks for a limit on slots (above 0) or on the rate (below 0), given the last one's `held`. */
export function forSlots(cycle: Cycle, heldBefore: number | undefined): number {
  const {held, kind} = cycle;
  const blur = held * (tuning.LEAST_BLUR + cycle.blur);
  const most =
    held + Math.round(kind === 'limit' ? blur * tuning.BLUR_OF_429 : blur + tuning.BLUR_ROUNDING);
  if (held <= 0 || cycle.passedBeside >= most) return -1;
  if (cycle.mostAccepted > most) return -0.5;
  if (kind !== 'limit') return (heldBefore ?? 0) > most + 1 ? -1 : 1;
  if (heldBefore === undefined) return cycle.blur > tuning.QUICK_PART ? 0 : 1;
  return Math.abs(held - heldBefore) <= most - held ? 1 : -1;
}

/** Most of the calls under way were hanging, so their number says little about a limit on slots. */
export const isClogged = ({held, sent, latencyMs, openMs}: Cycle): boolean =>
  held > tuning.HANGING_FACTOR * (1 + (sent * latencyMs) / Math.max(1, openMs));

/** The starts a millisecond that the other side has shown it takes, after so many earlier cuts. */
export function measuredRate(
  {accepted, sent, openMs, closedMs}: Cycle,
  rate: number,
  cuts: number,
): number {
  const ms = Math.min(
    openMs + closedMs,
    Math.max(openMs * tuning.LONGEST_CYCLE, tuning.SHORTEST_WINDOW_MS),
  );
  const before = Math.min(rate, sent / Math.max(1, openMs));
  const most = Math.min(1 + before * tuning.PADDING_MS, tuning.MOST_PADDING);
  const padding = Math.min(1 + (cuts * tuning.PADDING) ** 2, most);
  return (accepted + padding) / Math.max(1, ms + padding / before);
}

/** The limit was approached gently: the way was mostly open, and little was refused meanwhile. */
export const isClean = (cycle: Cycle): boolean =>
  cycle.openMs > cycle.closedMs && cycle.accepted > cycle.sent * tuning.CLEAN_PART;

/** Errors came all along, and the wall was soon gone. */
export const mayBeNoise = (cycle: Cycle): boolean =>
  !isClean(cycle) && cycle.closedMs <= cycle.openMs * tuning.LONG_WALL;

/** Errors have been common for a while, so it is worth checking whether they are about load at all. */
export const needsTrial = (cycle: Cycle): boolean =>
  cycle.probes === 0 &&
  cycle.accepted > tuning.TRIAL_STARTS &&
  cycle.accepted < cycle.sent * tuning.TRIAL_PART;

/** The longer the refused rate had been approached, the nearer to it the limit is. */
export function rateAfter(measured: number, refused: number, rounds: number): number {
  const [low, high] = [measured * tuning.RATE_MARGIN, refused * tuning.LEAST_CUT];
  if (high === Infinity || low > high) return Math.min(low, high);
  return (
    low * (high / low) ** (tuning.TRUST * (rounds ** 2 / (rounds ** 2 + tuning.TRUST_ROUNDS ** 2)))
  );
}

/** Whether to let an untried task go, after so many failures in a row that have raised no wall. */
export const needsCheck = (failures: number, pauses: boolean): boolean =>
  failures % (pauses ? tuning.CHECK_PAUSES : tuning.CHECK_FAILURES) === 0;

/** The time until the next probe, at a wall that has stood for `ms`. */
export function probeGap(kind: Kind, ms: number, msPerAccepted: number): number {
  const part = kind === 'limit' ? tuning.PROBE_GAP_PART_OF_429 : tuning.PROBE_GAP_PART;
  const gap = Math.max(
    ms * part,
    msPerAccepted * (ms > 0 ? tuning.PROBE_SPACING : 1),
    tuning.SHORTEST_PROBE_GAP_MS,
  );
  return Math.min(gap, tuning.LONGEST_PROBE_GAP_MS);
}

/** The first of the gaps, each longer by one factor, with which `spare` retries last from `ms` until `holdMs`. */
export const lastingGap = (ms: number, holdMs: number, spare: number): number =>
  ms * ((Math.min(holdMs, Number.MAX_SAFE_INTEGER) / Math.max(ms, 1)) ** (1 / spare) - 1);

/** How long a round of growth lasts. A limit is tested less often the more a refusal costs. */
export const roundMs = (msPerStart: number, costMs: number): number =>
  Math.max(tuning.ROUND_MS * (msPerStart / 1000) ** tuning.ROUND_POWER, costMs);

/** By what factor a level grows in a part of a round. */
export const growth = (part: number, rounds: number, doubt: number): number =>
  Math.exp(part * Math.min(doubt + tuning.CREEP * rounds ** 2, tuning.FASTEST));

/** How long all running calls must go unrefused before twice as many may run. */
export const quietMs = (acceptMs: number, running: number, latencyMs = Infinity): number =>
  acceptMs *
  Math.max(1, running / tuning.BOLD_CONCURRENCY) *
  (latencyMs < 2 * acceptMs ? tuning.WARINESS : 1);

/** The most slots that keep a server which only queues within the timeout, as far as this success shows. */
export function slotsForQueue(
  call: {ms: number; among: number; timeout: number},
  latency: {mean: number; lowest: number},
): number {
  const bearableMs = call.timeout * tuning.QUEUE_PART;
  const isSlow = call.ms > bearableMs / 2 && latency.mean > bearableMs * tuning.QUEUE_MEAN_PART;
  const isQueued = isSlow && latency.mean > tuning.QUEUE_SLOWDOWN * latency.lowest;
  return isQueued ? Math.max(1, (call.among * bearableMs) / call.ms) : Infinity;
}
