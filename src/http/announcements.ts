// Reads what a reply's headers say is left of the server's limits.

import type {Reply} from './reply.js';
import {number, type Reset, resetOf} from './times.js';

/** What a header does not say is NaN. */
export interface Announcement {
  /** The same for every reply that speaks of this limit. */
  readonly name: string;
  /** The member of a task's cost that it counts. Otherwise it counts requests. */
  readonly unit: string | undefined;
  /** It refills steadily, and is full at the reset. Otherwise there is no more until then. */
  readonly isBucket: boolean;
  /** The server says that each caller has its own. */
  readonly isPersonal: boolean;
  readonly limit: number;
  readonly remaining: number;
  readonly reset: Reset;
  readonly windowMs: number;
}

/** A star stands for `limit`, `remaining` and `reset`. */
const FAMILIES = (
  [
    ['x-ratelimit-*-requests', true],
    ['x-ratelimit-*-tokens', true, 'tokens'],
    ['anthropic-ratelimit-requests-*', true],
    ['anthropic-ratelimit-tokens-*', true, 'tokens'],
    ['anthropic-ratelimit-input-tokens-*', true, 'input'],
    ['anthropic-ratelimit-output-tokens-*', true, 'output'],
    ['x-ratelimit-*', false],
    ['x-rate-limit-*', false],
    ['ratelimit-*', false],
    ['x-app-limit-24hour-*', false],
    ['x-user-limit-24hour-*', false],
  ] as const
).map(([pattern, isBucket, unit]) => ({
  isBucket,
  unit,
  names: ['limit', 'remaining', 'reset'].map(word => pattern.replace('*', word)) as [
    string,
    string,
    string,
  ],
}));

/** The parameters of an IETF member, by the names that the drafts give them. */
const fieldsOf = (member = ''): Record<string, string | undefined> =>
  Object.fromEntries(member.split(/[;,]/).map(each => each.trim().split('=')));

/** The members of an IETF list, whose seventh draft has commas within its one member. */
const membersOf = (text = ''): string[] =>
  text.split(/,(?!\s*(?:remaining|reset)=)/).map(each => each.trim());

const titleOf = (member: string): string => /^"[^"]*"|^[\w-]+(?=;)/.exec(member)?.[0] ?? '';

export function announcementsOf(reply: Reply): Announcement[] {
  const {header} = reply;
  const found: Announcement[] = [];
  const structured = header('ratelimit');
  const policyOf = (title: string): string | undefined =>
    membersOf(header('ratelimit-policy')).find(policy => titleOf(policy) === title);

  for (const {names, isBucket, unit} of FAMILIES) {
    const remaining = number(header(names[1]));
    if (Number.isNaN(remaining)) continue;
    const limit = number(header(names[0])?.split(/[,;]/)[0]);
    const scope = header('x-ratelimit-resource') ?? header('x-ratelimit-bucket') ?? '';
    found.push({
      name: `${names[1]} ${scope} ${limit}`,
      unit,
      isBucket: isBucket && limit > 0,
      isPersonal: false,
      limit,
      remaining,
      reset: resetOf(reply, header(`${names[2]}-after`) ?? header(names[2])),
      windowMs: 1000 * number(fieldsOf(policyOf(`${limit}`))['w']),
    });
  }

  for (const member of structured === undefined ? [] : membersOf(structured)) {
    const fields = fieldsOf(member);
    const policy = fieldsOf(policyOf(fields['limit'] ?? titleOf(member)));
    const limit = number(fields['limit'] ?? policy['q']);
    const remaining = number(fields['r'] ?? fields['remaining']);
    // A policy may count bytes, or requests at once.
    if (Number.isNaN(remaining) || policy['qu']?.startsWith('"request') === false) continue;
    const partition = fields['pk'] ?? policy['pk'];
    found.push({
      name: `ratelimit ${titleOf(member)} ${limit} ${partition ?? ''}`.trim(),
      unit: undefined,
      isBucket: false,
      isPersonal: partition !== undefined,
      limit,
      remaining,
      reset: resetOf(reply, fields['t'] ?? fields['reset']),
      windowMs: 1000 * number(policy['w']),
    });
  }
  return found;
}
