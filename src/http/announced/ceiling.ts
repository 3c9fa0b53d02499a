// What a server has announced to one pace: a gauge for each limit, and the starts that they count.
// Invariants: its memory is bounded, and it holds tasks back without a timer only while a reply is to come.

import {
  type AttemptContext,
  type Ceiling,
  type Cost,
  type Hearing,
  hearingOf,
  type Listener,
  type Obstacle,
  type Part,
  type Sent,
} from '../../scheduler/index.js';
import {checkObject, wrongType} from '../../support/check.js';
import {isThenable} from '../../support/promises.js';
import {type Announcement, announcementsOf} from '../announcements.js';
import {type Loose, type Reply, replyOf} from '../reply.js';
import {type Route, Scope} from '../routes.js';
import {date, number} from '../times.js';
import {Bucket} from './bucket.js';
import {type Entry, type Gauge, REORDER_MS} from './gauge.js';
import {Window} from './window.js';

const LONGEST_RESET_MS = 25 * 3_600_000;
const MOST_GAUGES = 12;
const MOST_ENTRIES = 2000;

const makesSense = ({remaining, limit, reset, isBucket}: Announcement): boolean =>
  !(remaining > limit) &&
  limit !== 0 &&
  Number.isFinite(remaining + reset.ms) &&
  (isBucket || reset.ms >= 0) &&
  reset.ms <= LONGEST_RESET_MS;

export class Announced implements Ceiling {
  private readonly gauges = new Map<string, Gauge>();
  private readonly log: Entry[] = [];
  private newestDate = -Infinity;
  /** The routes that have answered, which was without any limit that is yet to be announced. */
  private readonly answered = new Scope();
  /** How often a route has turned out not to be under a limit. */
  private exemptions = 0;
  /** The attempts that started before it was made, and how many of them still run. */
  private unknownUpTo = 0;
  private unknownRunning = 0;

  /** Of the attempts so far it knows only how many there are, and takes them to be like this one. */
  joinLate({at, cost, index}: Sent, {starts, running}: Listener): this {
    for (let n = Math.max(1, index - running, starts - MOST_ENTRIES); n <= starts; n++)
      this.log.push({index: n, at, cost, isRunning: running > 0});
    [this.unknownUpTo, this.unknownRunning] = [starts, running];
    return this;
  }

  /** `met` has the limits that a request may be under, and their patience with it. Without it that is all of them. */
  blockedUntil(cost: Cost, time: number, met?: Map<string, number>): number | undefined {
    let at = time;
    for (const [name, gauge] of this.gauges)
      if (met?.has(name) ?? true)
        at = Math.max(at, gauge.blockedUntil(cost, time, met?.get(name)) ?? at);
    return at > time ? at : undefined;
  }

  holdOf(cost: Cost, time: number, met?: Map<string, number>): Obstacle | undefined {
    const at = this.blockedUntil(cost, time, met);
    if (at === undefined) return undefined;
    const cause = 'the limit that the server announces is used up';
    return {reason: 'announced', cause, until: at < Infinity ? at : undefined};
  }

  partFor(route: Route | undefined): Part {
    const met = new Map<string, number>();
    for (const [name, gauge] of this.gauges)
      if (gauge.mayCover(route)) met.set(name, gauge.patienceWith(route));
    return {
      name: `${this.exemptions} ${[...met].join()}`,
      blockedUntil: (cost, time) => this.blockedUntil(cost, time, met),
      holdOf: (cost, time) => this.holdOf(cost, time, met),
    };
  }

  charge({index, at, cost, route}: Sent): void {
    const {log, gauges} = this;
    const entry = {index, at, cost, route: route as Route | undefined, isRunning: true};
    log.push(entry);
    let oldest = index;
    for (const [name, gauge] of gauges) {
      if (at >= gauge.forgottenAt || gauge.anchorIndex <= index - MOST_ENTRIES) gauges.delete(name);
      else if (gauge.mayCount(entry.route)) gauge.charge(entry);
      if (gauges.has(name)) oldest = Math.min(oldest, gauge.anchorIndex);
    }
    const keptFrom = (this.entryOf(oldest)?.at ?? at) - REORDER_MS;
    const isPast = ({at, heardAt = at, isRunning}: Entry): boolean =>
      !isRunning && heardAt < keptFrom;
    while (log.length > MOST_ENTRIES || isPast(log[0]!)) log.shift();
  }

  setCost({index}: Sent, cost: Cost): void {
    const entry = this.entryOf(index);
    if (entry === undefined) return;
    entry.cost = cost;
    for (const gauge of this.gauges.values()) gauge.recount();
  }

  ended({index}: Sent, succeeded: boolean): void {
    const entry = this.entryOf(index);
    if (entry !== undefined) entry.isRunning = false;
    if (index <= this.unknownUpTo && --this.unknownRunning === 0)
      for (const each of this.log) if (each.index <= this.unknownUpTo) each.isRunning = false;
    if (entry === undefined || !succeeded) return;
    // It was sent to find out, and the server speaks of that limit no more.
    for (const [name, gauge] of this.gauges)
      if (!entry.readings?.has(name) && gauge.isOver(entry.at) && gauge.mayCover(entry.route))
        this.gauges.delete(name);
  }

  forgottenAt(): number {
    return Math.max(...[...this.gauges.values()].map(gauge => gauge.forgottenAt));
  }

  hear(reply: Reply, all: Announcement[], start: Sent, time: number): void {
    const entry = this.entryOf(start.index);
    if (entry === undefined || this.isCached(reply, time - start.at)) return;
    const {route, readings} = entry;
    const counted = [...this.gauges].filter(
      ([name, gauge]) => readings?.has(name) ?? gauge.mayCount(route),
    );
    [entry.at, entry.heardAt] = [start.at, time];
    const isRefusal = reply.status === 429 || reply.status === 403;
    const heard = all.map(said => [said, this.gaugeFor(said, entry, reply.status! < 300)] as const);
    // A task that makes several requests is heard afresh each time.
    entry.readings = new Map(heard.map(([, {name}]) => [name, undefined]));
    for (const [said, gauge] of heard) {
      this.gauges.set(gauge.name, gauge);
      if (route) gauge.scope.include(route, said.isPersonal);
      gauge.hear(said, entry, time, isRefusal);
    }
    if (route) this.answered.exclude(route);
    for (const [name, gauge] of counted) if (!entry.readings.has(name)) gauge.recount();
    for (const [name, {scope}] of this.gauges) {
      if (route === undefined || entry.readings.has(name)) continue;
      if (scope.covers(route) !== false) this.exemptions++;
      scope.exclude(route);
    }
    while (this.gauges.size > MOST_GAUGES) {
      const gauges = [...this.gauges.values()];
      const idle = gauges.find(gauge => gauge.blockedUntil(1, time) === undefined);
      this.gauges.delete((idle ?? gauges[0]!).name);
    }
  }

  /** The gauge of the count that this request has drawn on, which may be a new one. */
  private gaugeFor(said: Announcement, entry: Entry, isServed: boolean): Gauge {
    const {route, index} = entry;
    const kin = [...this.gauges.values()].filter(gauge => gauge.said.name === said.name);
    const isIts = ({scope}: Gauge): boolean => !route || !scope.isApart(route);
    const known = kin.find(isIts);
    if (isServed) known?.tellApart(said, entry);
    if (known && isIts(known)) return known;
    const like = (known ?? kin[0])?.scope;
    const scope = new Scope(like ?? this.answered, like?.facets);
    if (known) this.exemptions++;
    return new (said.isBucket ? Bucket : Window)(`${said.name} ${index}`, said, this.log, scope);
  }

  /** A browser's cache adds no `Age`, and shows only by its old `Date`. */
  private isCached({header}: Reply, latency: number): boolean {
    const written = date(header('date'));
    if (written > this.newestDate) this.newestDate = written;
    return (
      written < this.newestDate - latency - 2000 ||
      number(header('age')) > 0 ||
      /^hit/i.test(header('cf-cache-status') ?? header('x-cache') ?? '')
    );
  }

  private entryOf(index: number): Entry | undefined {
    return this.log[index - (this.log[0]?.index ?? 0)];
  }
}

/** Takes in what the response or the error of an attempt announces. */
export function hear(responseOrError: unknown, {listener, start}: Hearing): void {
  const reply = replyOf(responseOrError);
  const all = announcementsOf(reply).filter(makesSense);
  // A route that answers without any limit has none. An error may be a proxy's, which knows of none.
  if (all.length === 0 && !(start.route && reply.status! < 400)) return;
  const ceiling = (listener.ceiling ??= new Announced().joinLate(start, listener)) as Announced;
  ceiling.hear(reply, all, start, listener.host.now());
  listener.host.wake();
}

/**
 * Tells the attempt's pace how much of its limits the server says is left, so that it can stop before it is
 * refused. Without a pace it does nothing. `httpOptions()` hears the headers of errors without it.
 *
 * @param response A response of `fetch`, axios, got or any other client. It is returned.
 * @param context The argument of the task.
 */
export function observeLimits<R>(response: R, context: AttemptContext): R {
  if (isThenable(response)) throw wrongType('response', 'a response, so await it first', response);
  const hearing = hearingOf(checkObject('context', context));
  if (hearing && !(response as Loose | undefined)?.['isFromCache']) hear(response, hearing);
  return response;
}
