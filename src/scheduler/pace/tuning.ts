// Every number of the pace, with its reason. After a change run `npm run bench -- worlds mixed`, and
// judge it by seeds that you did not choose it on.

// ── Starting ──

/** Few enough for the smallest servers. */
export const FIRST_CONCURRENCY = 4;
/** They double in this time, so that a hundred can start within a second. */
export const DOUBLING_MS = 200;

// ── Telling an overload from noise ──

/** The starts that are remembered, besides those that still run. */
export const MEMORY = 500;
/** An overload refuses about this share of attempts... */
export const OVERLOAD_SHARE = 0.7;
/** ...and has to explain the latest refusals this many times better than noise does, and more for a long hint. */
export const ODDS = 1000;
/** Noise is taken to be at least this share, so that one refusal proves nothing and two in a row do. */
export const LEAST_NOISE = 0.02;
/** A limit refuses in clusters. So noise is counted only among starts that follow this many accepted ones. */
export const CLEAR_RUN = 3;
/** That count begins with this many accepted starts, or the first refusals would pass for noise. */
export const NOISE_PRIOR = 10;

// ── Holding ──

/** Without a hint, a hold lasts this part of the time that refusals have gone on, which is all that it can cost. */
export const HOLD_PART = 0.1;
/** It is longer than a nearby server takes to answer, and short enough to notice when one is back. */
export const SHORTEST_HOLD_MS = 50;
export const LONGEST_HOLD_MS = 60_000;
/** After a hold, one start goes alone for this many times what a refusal took, or a timer's worth. The gaps then halve... */
export const PROBE_REPLIES = 3;
/** ...until they are too short for a timer. */
export const TIMER_MS = 5;
/** A wait of this much is long: for a server to ask for, and for a refusal to be still to come. */
export const LONG_WAIT_MS = 5000;
/** An outage is waited out for this long... */
export const PATIENCE_MS = 300_000;
/** ...or only for this long if the fault may well be the address's or the task's own. */
export const SHORT_PATIENCE_MS = 30_000;
/** An outage in which nothing has been tried for this long is forgotten, and so is a key. */
export const FORGET_MS = 60_000;

// ── Leases ──

/** The rate is set to this part of what was being accepted. */
export const MARGIN = 0.9;
/** That is a mean of the rate since the last hold and, with this weight, the rate of the latest few starts. */
export const RECENT_WEIGHT = 0.6;
export const RECENT = 16;
/** A lease holds for long enough to hear this many replies in turn. Patience is longer by half as many. */
export const REPLIES = 20;
/** One that agrees with the last is this many times as long... */
export const RENEWAL = 16;
/** ...up to where the overload that ends it costs little: one refusal in so many starts, and a hold one part in so many. */
export const STARTS_PER_REFUSAL = 200;
export const LEASE_PER_HOLD = 20;
/** A limit may have been raised, so it is tried at least this often, unless the holds that it asks for are long too. */
export const LONGEST_LEASE_MS = 120_000;
/** Cuts are in vain once this many times less gets through. A 429 is believed further, since limits do shrink. */
export const VAIN_CUT = {limit: 4, busy: 1.5};
/** After timeouts, calls are let queue for this part of the timeout. The rest is for those that are slow anyway. */
export const QUEUE_PART = 0.25;

// ── Retries ──

/** A task's first retry needs no gate of its own if it has this many more, and others get through. */
export const PLENTY = 4;
/** Holding retries back is in vain unless this many get through for each that is refused. */
export const PASSES_PER_REFUSAL = 2;
/** Before its last retry a task waits for up to this long, half that before the one before, and so on... */
export const LAST_WAIT_MS = 120_000;
/** ...but for no more than this many times as long as it has been failing, so a few quick retries stay quick. */
export const WAIT_GROWTH = 3;
/** Those waits are up to this part longer, or processes that were refused together would come back together. */
export const JITTER = 0.25;
