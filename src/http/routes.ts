// Learns which of an origin's requests a limit is about.
//
// A reply votes, for or against, on its own path and where that path branches off from those seen before. A
// request is taken to be like the paths that it shares most with. So `/login` stays alone, while a few of
// `/items/1`, `/items/2`… stand for all the rest, and then take no more memory.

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

export function routeOf(method: string, path: string, caller: number): Route {
  const prefixes = [method];
  for (const segment of path.split('/', MOST_SEGMENTS).slice(1))
    prefixes.push(`${prefixes.at(-1)}/${segment}`);
  return {prefixes: [...prefixes, `${prefixes.at(-1)}?`], caller};
}

export class Scope {
  /** How many routes have voted for it, and whether any has voted against. */
  routes = 0;
  hasExceptions: boolean;
  private readonly votes: Map<string, number>;
  /** The only callers that it is about, if it is not about all. */
  private callers: readonly number[] | undefined = undefined;

  /** It begins with the votes of `before`. */
  constructor(before?: Scope) {
    this.votes = new Map(before?.votes);
    this.hasExceptions = this.votes.size > 0;
  }

  /** One that covers what lies under the first `depth` prefixes of these routes, for their callers if those are few. */
  static around(routes: readonly Route[], depth: number, few: number): Scope {
    const scope = new Scope();
    for (const {prefixes} of routes) scope.votes.set(prefixes.slice(0, depth).at(-1)!, SETTLED);
    const callers = [...new Set(routes.map(({caller}) => caller))];
    if (callers.length <= few) scope.callers = callers;
    return scope;
  }

  /** `undefined` if the replies so far do not tell. */
  covers(route: Route): boolean | undefined {
    if (this.callers?.includes(route.caller) === false) return false;
    const score = this.scoreOf(route);
    return Math.abs(score) < SETTLED ? undefined : score > 0;
  }

  /** With `isPersonal` the server has said that each caller has a limit of its own. */
  include(route: Route, isPersonal: boolean): void {
    const isOnlyCaller = isPersonal || this.routes === 0 || this.callers?.[0] === route.caller;
    this.callers = isOnlyCaller ? [route.caller] : undefined;
    if (this.vote(route, 1)) this.routes++;
  }

  exclude(route: Route): void {
    if (this.callers?.includes(route.caller) === false) return;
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
