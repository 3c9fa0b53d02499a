// Tells an outage of DNS from a wrong address. A name that has resolved before and now does not is an
// outage, and one that has never resolved is not worth a retry.

import {causes} from './reply.js';

const MOST_NAMES = 10_000;

/** The names that have answered in this process, least recent first, and how often any has. */
const names = new Set<string>();
let answers = 0;
const guessed = new WeakSet<object>();

/** Takes note that this address has answered. */
export function noteAnswer(url: unknown): void {
  const name = /^\w+:\/\/(?:[^/@]*@)?([^/:?#]+)/.exec(String(url))?.[1];
  if (name === undefined) return;
  answers++;
  names.delete(name);
  if (names.add(name).size > MOST_NAMES) names.delete(names.values().next().value!);
}

export const hasResolved = (error: unknown): boolean =>
  causes(error).some(each => guessed.has(each) || names.has(each['hostname']));

/**
 * For tasks that show us no response, as those of an SDK. Returns a function that has an error count as that
 * of a name which has resolved, unless we have been shown responses since now and so know better.
 */
export function guesser(): (error: unknown) => void {
  const before = answers;
  return error => {
    const [outermost] = causes(error);
    if (outermost && answers === before) guessed.add(outermost);
  };
}
