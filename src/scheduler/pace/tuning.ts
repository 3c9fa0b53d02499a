// Every number of the pace, with its reason. After a change run `npm run bench -- worlds jobs`, and
// judge it by seeds that you did not choose it on. `test/scheduler/pace/worlds.test.ts` is a quick check.

// ── Starting ──

/** Few enough for the smallest servers. */
export const FIRST_CONCURRENCY = 4;
/** Until a refusal has been timed: a call that has run for this long was accepted. */
export const FIRST_ACCEPT_MS = 200;
/** After that it is twice what a refusal takes, and this much for an uneven network. */
export const ACCEPT_SLACK_MS = 10;
/** Beyond so many calls under way, the wait before doubling them grows in proportion. */
export const BOLD_CONCURRENCY = 16;
/** The wait is this many times longer if calls used to be quick, since they may be slow refusals. */
export const WARINESS = 6;
/** Quick calls double their number no faster than this, or a burst would be gone in a blink. */
export const DOUBLING_MS = 210;
/** Even an instant success earns this part of a slot. */
export const LEAST_EARNING = 0.05;

// ── Measuring ──

/** The successes over which latency is averaged, and over which the most at once is remembered. */
export const SUCCESS_MEMORY = 25;
/** The same for the time that a refusal takes. */
export const REFUSAL_MEMORY = 10;
/** Starts that are this close may be answered in any order. */
export const TOGETHER_MS = 2;
/** Timers are this inexact, so starts may catch up by as much. */
export const CATCH_UP_MS = 4;

// ── Telling a limit from noise ──

/** The share of attempts that is assumed to fail anyway. A 429 is rarely noise, and a 503 often. */
export const FIRST_SHARE_OF_429 = 0.015;
export const FIRST_SHARE = 0.12;
/** The second assumption weighs as much as this many attempts. */
export const FIRST_SHARE_WEIGHT = 20;
/** The attempts over which the share is averaged. */
export const SHARE_MEMORY = 120;
/** A stray error is no proof of a limit, and a server that fails nearly always is not merely noisy. */
export const LEAST_SHARE = 0.006;
export const MOST_SHARE = 0.7;
/** A limit is taken to refuse this part of the attempts that noise would have let through. */
export const LIMIT_SHARE = 0.3;
/** The log-likelihood at which errors are taken for a limit. */
export const PROOF = 5.7;
/** A refusal that a cut has explained does not use up a task's evidence, up to this many attempts. */
export const EXCUSED_ATTEMPTS = 2;
/** While untried tasks are going, a retry weighs this much of the attempt before it. */
export const RETRY_WEIGHT = 0.35;
/** Untried tasks count as going if one has started more than so many starts after the retry's failure. */
export const FRESH_LAG = 20;
/** The retries over which their success is averaged, and the part at which they are fully trusted. */
export const RETRY_MEMORY = 4;
export const TRUSTED_PASSING = 0.7;
/** Below this trust, retries can neither raise a wall nor keep one up. */
export const LEAST_TRUST = 0.15;
/** The share of refusals is that among first attempts, padded with this many of all attempts. */
export const FRESH_PADDING = 4;

// ── Holding ──

/** So many failures in a row, of more than one task, raise a wall whatever the noise. */
export const OUTAGE_FAILURES = 8;
/** After so many that were not trusted, an untried task goes to check. A pause holds everyone anyway, so then it is sooner. */
export const CHECK_FAILURES = 12;
export const CHECK_PAUSES = 3;
/** Probes are apart by this part of the time that the wall has stood. A 429 is unlikely to go soon. */
export const PROBE_GAP_PART = 0.13;
export const PROBE_GAP_PART_OF_429 = 0.24;
/** Later ones are also this many times as far apart as the attempts that were accepted, within two bounds. */
export const PROBE_SPACING = 1.7;
export const SHORTEST_PROBE_GAP_MS = 25;
export const LONGEST_PROBE_GAP_MS = 3000;
/** A pause of fewer starts than this is always everyone's. Otherwise others take each place as it comes free, and one task is refused again and again. */
export const CHEAP_PAUSE = 6;
/** A retry lets others be the probe for this long, for each attempt that it has had. */
export const YIELD_MS = 5;
/** How long tasks are held back in an outage, and in what may be a wrong address. */
export const HOLD_MS = 300_000;
export const UNPROVEN_HOLD_MS = 30_000;
/** What nothing has confirmed for this long is forgotten: an outage, or an unused key's levels. */
export const REMEMBERED_MS = 60_000;

// ── Cutting ──

/** A wall that refuses probes for so long, or so many of them, is a silence: an outage or a spent quota. */
export const SILENCE_MS = 5000;
export const SILENT_PROBES = 22;
/** A silence has come round again if the way was open for less than this many times its length. */
export const RECURRENCE = 3.6;
/** A wall may be a penalty, so a rate is measured over no more than this many times the time before it... */
export const LONGEST_CYCLE = 4.7;
/** ...or than the shortest window that servers use. */
export const SHORTEST_WINDOW_MS = 1000;
/**
 * A measurement is padded with attempts at the old rate: the square of this for each earlier cut, up to a
 * most. So a tiny sample cuts gently, and a client with a small part of a shared limit keeps it.
 */
export const PADDING = 0.7;
export const MOST_PADDING = 50;
/** It is never more than the attempts of this long, or a very low limit would not be reached before retries ran out. */
export const PADDING_MS = 10_000;
/** The new rate lies between this part of the measured one and this part of the one that was refused... */
export const RATE_MARGIN = 0.97;
export const LEAST_CUT = 0.92;
/** ...at most this far toward the second, and half as far after so many rounds of growth. */
export const TRUST = 0.5;
export const TRUST_ROUNDS = 3.7;
/** That needs this part of the attempts to have been accepted. */
export const CLEAN_PART = 0.93;
/** Our count of running calls is off the server's by the replies on their way, and by this part more. */
export const LEAST_BLUR = 0.02;
/** With few slots, even a small blur may amount to one. */
export const BLUR_ROUNDING = 0.17;
/** A 429 is rarely about slots, so it is allowed only this part of that blur. */
export const BLUR_OF_429 = 0.2;
/** Calls are quick if a refusal takes more than this part of one. Slots then govern a rate badly. */
export const QUICK_PART = 0.023;
/** How many walls' worth of evidence for slots, and for a rate, is remembered. */
export const MOST_FOR_SLOTS = 3.5;
export const MOST_FOR_RATE = 1.5;
/** If less than this part was accepted, the rate stays at a safe level for so many starts, to learn the noise. */
export const TRIAL_PART = 0.96;
export const TRIAL_STARTS = 50;
/** With so many errors even then, the wall was not about load. */
export const TRIAL_ERRORS = 2;
/** After so many walls in a row at safe levels, or one more of 429s, the errors are noise and the cuts are undone. */
export const FUTILE_CUTS = 3;
/** Before that, after this many, the rate is tried instead of the slots. */
export const FUTILE_SLOT_CUTS = 2;
/** The errors are noise too after so many cuts without a clean cycle, if the rate has fallen to this part... */
export const DESCENT_CUTS = 8;
export const DESCENT_PART = 0.6;
/** ...of what it was after the first few, which may only have ended a burst. */
export const BURST_CUTS = 2;
/** A bucket of one refuses every second attempt at any rate just above its own, so more than that must have got through. */
export const DESCENT_ACCEPTED = 0.55;
/** Other pushback is already taken to be noisy, so unless it pauses, the rate has to fall further. */
export const DESCENT_PART_OF_503 = 0.25;
/** This share is then put up with. Clients that compete would otherwise outbid each other until tasks were lost. */
export const DESCENT_SHARE = 0.15;
/** A wall that stands this many times as long as the way was open is a window's or a penalty, and no noise. */
export const LONG_WALL = 3;
/** Most calls are hanging if this many times more are under way than their rate and latency explain. */
export const HANGING_FACTOR = 2.5;
/** A server that only queues is kept to a wait of this part of the timeout. */
export const QUEUE_PART = 0.5;
/** One slow call is no queue: the mean has to be this part of that wait, and this many times its lowest. */
export const QUEUE_MEAN_PART = 0.25;
export const QUEUE_SLOWDOWN = 3;

// ── Growing ──

/** A round of growth lasts this long at one start a second, and shorter by this power of the rate. */
export const ROUND_MS = 10_000;
export const ROUND_POWER = 0.25;
/** It lasts at least this many times what walls cost. Slots are found exactly, so testing them gains less. */
export const ROUND_COSTS = 2;
export const SLOT_ROUND_COSTS = 3.6;
/** Fewer slots grow by as much as this many do, or a newcomer would never get its part of a shared limit. */
export const FAIR_SLOTS = 8;
/** A longer wait for a rate is a window's, which costs nothing. */
export const MOST_COST_MS = 11_000;
/** A cheap wall leaves this part of the cost of an earlier one. */
export const COST_MEMORY = 0.42;
/** In its nth round a level grows by n² times this, on top of its doubt. */
export const CREEP = 0.0035;
/** Its doubt is this part of how far it is from the level that was found before, as a logarithm up to 1. */
export const DOUBT_PART = 0.55;
/** The most that it grows in a round, as a logarithm. */
export const FASTEST = 0.55;
