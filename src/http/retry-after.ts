// How long a server asks its client to wait.

import {announcementsOf} from './announcements.js';
import {cluesOf, type Reply, replyOf} from './reply.js';
import {number, wait} from './times.js';

/** The part of a bucket of tokens that a request is taken to need. */
const TOKENS_NEEDED = 1 / 20;

/** For each limit that is used up, the time until a request fits again, or NaN if that is not said. */
export function resets(reply: Reply): number[] {
  return announcementsOf(reply)
    .filter(({remaining}) => remaining === 0)
    .map(
      ({reset, isBucket, unit, limit}) =>
        reset.ms * (!isBucket ? 1 : unit ? TOKENS_NEEDED : Math.min(1, 1 / limit)),
    );
}

/** What the server has said in so many words, if anything. */
export function askedWait(errorOrResponse: unknown): number | undefined {
  const reply = replyOf(errorOrResponse);
  const ms = [
    number(reply.header('retry-after-ms')),
    wait(reply, reply.header('retry-after')),
    Math.max(...resets(reply).filter(Number.isFinite)),
    wait(reply, cluesOf(errorOrResponse).delays[0]),
  ].find(Number.isFinite);
  return ms === undefined ? ms : Math.max(0, ms);
}
