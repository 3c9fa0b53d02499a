// Learns which of an origin's requests a limit is about.
//
// A reply votes, for or against, on its own path and where that path branches off from those seen before. A
// request is taken to be like the paths that it shares most with. So `/login` stays alone, while a few of
// `/items/1`, `/items/2`… stand for all the rest, and then take no more memory. A server may also keep several
// counts of one limit, such as one for each caller. Each then has a scope, and a facet keeps those apart.

/** What a request asks for. */
export interface Route {
  /** From the widest to the request's own: `GET`, `GET /items`, `GET /items/7`, `GET /items/7?`. */
  readonly prefixes: readonly string[];
  /** A hash of its credentials. */
  readonly caller: number;
}

/** So many votes settle a prefix. One more is kept, so that a single exception does not unsettle it. */
const SETTLED = 3;
const MOST_PREFIXES = 500;
const MOST_SEGMENTS = 8;
const MOST_CALLERS = 16;

export function routeOf(method: string, path: string, caller: number): Route {
  const prefixes = [method];
  for (const segment of path.split('/', MOST_SEGMENTS).slice(1))
    prefixes.push(`${prefixes.at(-1)}/${segment}`);
  return {prefixes: [...prefixes, `${prefixes.at(-1)}?`], caller};
}

/** Something by which a server may keep counts apart. */
export type Facet = (route: Route) => unknown;

/** The likeliest first: the caller, ever more of the path, and the method. */
const FACETS: readonly Facet[] = [
  ({caller}) => caller,
  ...Array.from({length: MOST_SEGMENTS}, (_, n): Facet => {
    return ({prefixes}) => prefixes[n + 1]?.slice(prefixes[0]!.length);
  }),
  ({prefixes}) => prefixes[0],
];

export const facetBetween = (route: Route, others: readonly Route[]): Facet | undefined =>
  FACETS.find(facet => others.some(other => facet(other) !== facet(route)));

export class Scope {
  /** The latest route that it has been seen to be about. */
  private sample: Route | undefined = undefined;
  /** How many routes have voted for it, and whether any has voted against. */
  private routes = 0;
  private hasExceptions: boolean;
  private readonly votes: Map<string, number>;
  /** The latest callers that it has been seen to be about, and what it is taken to be for any other. */
  private callers: readonly number[] = [];
  private coversOthers: boolean | undefined = true;
  /** How many replies in a row were to a caller that it had not seen, until that is settled. */
  private strangers = 0;

  /** It begins with the votes of `before`. The counts of one limit share their `facets`. */
  constructor(
    before?: Scope,
    readonly facets = new Set<Facet>(),
  ) {
    this.votes = new Map(before?.votes);
    this.hasExceptions = this.votes.size > 0;
  }

  /** One that covers what lies under the first `depth` prefixes of these routes, for their callers if those are few. */
  static around(routes: readonly Route[], depth: number, few: number): Scope {
    const scope = new Scope();
    for (const {prefixes} of routes) scope.votes.set(prefixes.slice(0, depth).at(-1)!, SETTLED);
    const callers = [...new Set(routes.map(({caller}) => caller))];
    if (callers.length <= few) [scope.callers, scope.coversOthers] = [callers, false];
    return scope;
  }

  /** `undefined` if the replies so far do not tell. */
  covers(route: Route): boolean | undefined {
    if (this.isApart(route)) return false;
    const score = this.scoreOf(route);
    const coversCaller = this.hasCaller(route) || this.coversOthers;
    if (coversCaller === false || score <= -SETTLED) return false;
    return score < SETTLED ? undefined : coversCaller;
  }

  /** One that has been seen on several routes may cover those that are yet to answer. */
  mayCover(route: Route): boolean {
    return this.covers(route) ?? (this.routes > 1 || this.scoreOf(route) >= SETTLED);
  }

  /** Of one that it may cover: nothing speaks against it, and its caller is not the second to be seen. */
  isLikely(route: Route): boolean {
    return !this.hasExceptions && (this.callers.length > 1 || this.hasCaller(route));
  }

  /** Whether the route belongs to another count of the same limit. */
  isApart(route: Route): boolean {
    for (const facet of this.facets)
      if (this.sample && facet(this.sample) !== facet(route)) return true;
    return false;
  }

  /** From now on it is about the routes that are like this one in that facet. */
  narrow(facet: Facet, route: Route): void {
    this.facets.add(facet);
    this.sample = route;
  }

  hasCaller({caller}: Route): boolean {
    return this.callers.includes(caller);
  }

  /** With `isPersonal` the server has said that each caller has a limit of its own. */
  include(route: Route, isPersonal: boolean): void {
    this.sample = route;
    if (this.strangers <= SETTLED)
      this.strangers = this.hasCaller(route) || isPersonal ? 0 : this.strangers + 1;
    const others = isPersonal ? [] : this.callers.filter(caller => caller !== route.caller);
    this.callers = [route.caller, ...others.slice(0, MOST_CALLERS)];
    const isOwn = isPersonal || (others.length === 0 && this.coversOthers === false);
    // A few callers may share it or each have one like it. Many in a row share it, or are one who signs each request anew.
    this.coversOthers = !isOwn && (this.strangers > SETTLED || undefined);
    if (this.vote(route, 1)) this.routes++;
  }

  exclude(route: Route): void {
    if (this.isApart(route)) return;
    if (this.callers.length === 1 && !this.hasCaller(route))
      return void (this.coversOthers = false);
    this.hasExceptions = true;
    this.vote(route, -1);
  }

  /** Returns whether the vote was news. */
  private vote(route: Route, vote: 1 | -1): boolean {
    const {votes} = this;
    if (this.scoreOf(route) * vote > SETTLED) return false;
    const {prefixes} = route;
    const firstNew = prefixes.findIndex(prefix => !votes.has(prefix));
    for (const prefix of prefixes.slice(firstNew < 0 ? -1 : Math.max(0, firstNew - 1))) {
      const score = prefix === prefixes.at(-1) ? vote * Infinity : (votes.get(prefix) ?? 0) + vote;
      votes.delete(prefix);
      votes.set(prefix, Math.max(-SETTLED - 1, Math.min(score, SETTLED + 1)));
    }
    for (const oldest of votes.keys())
      if (votes.size <= MOST_PREFIXES || !votes.delete(oldest)) break;
    return true;
  }

  /** Of the longest prefix that is settled or speaks against. */
  private scoreOf({prefixes}: Route): number {
    for (let n = prefixes.length - 1; n >= 0; n--) {
      const score = this.votes.get(prefixes[n]!) ?? 0;
      if (score < 0 || score >= SETTLED) return score;
    }
    return 0;
  }
}
