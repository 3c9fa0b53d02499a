// A ceiling without a scheduler, so that each test decides when every request starts and what its reply says.

import {hear} from '../../../src/http/announced/ceiling';
import {Listener} from '../../../src/scheduler';
import {useFakeTimers} from '../../helpers';

export const EPOCH = 1_700_000_000_000;
let [listener, time, open] = [undefined, 0, new Set()];

export function useCeiling() {
  useFakeTimers();
  beforeEach(() => {
    listener = new Listener({now: () => time, wake() {}});
    open = new Set();
    at(0);
  });
}

export function at(ms) {
  jest.setSystemTime(EPOCH + (time = ms));
}

export const ceiling = () => listener.ceiling;

export function send(cost = 1) {
  const hearing = listener.charge(cost, time);
  const request = {
    hear: (headers, status = 200) => hear({status, headers}, hearing),
    setCost: hearing.setCost,
    end(succeeded = false) {
      hearing.ended(succeeded ? 'succeeded' : 'failed');
      open.delete(request);
    },
    answer: (headers, status = 200) => (request.hear(headers, status), request.end(status < 400)),
  };
  open.add(request);
  return request;
}

/** Sends a request now, whose reply takes `ms`. */
export function exchange(headers, {status = 200, ms = 0, cost = 1} = {}) {
  const request = send(cost);
  at(time + ms);
  request.answer(headers, status);
}

/** Ends all that are under way, without a reply. */
export const dropAll = () => open.forEach(request => request.end());

/** The milliseconds until a request may go. */
export const wait = (cost = 1) =>
  Math.round(Math.max(0, (listener.blockedUntil(cost, time) ?? 0) - time));

/** Sends as many as may go now, up to 200, and returns their number. */
export function burst(cost = 1) {
  let count = 0;
  for (; count < 200 && wait(cost) === 0; count++) send(cost);
  return count;
}

const headersOf = (pattern, values) =>
  Object.fromEntries(
    Object.entries(values).map(([word, value]) => [pattern.replace('*', word), value]),
  );

/** A number of seconds is written to the millisecond. */
export const window = (limit, remaining, reset = 10, more = {}) => ({
  ...headersOf('x-ratelimit-*', {
    limit,
    remaining,
    reset: typeof reset === 'number' ? reset.toFixed(3) : reset,
  }),
  ...more,
});

export const bucket = (limit, remaining, reset, unit = 'requests') =>
  headersOf(`x-ratelimit-*-${unit}`, {
    limit,
    remaining,
    reset: typeof reset === 'number' ? `${reset}ms` : reset,
  });

export const moment = ms => new Date(EPOCH + ms).toISOString().replace('.000', '');

/** Makes the ceiling by a limit that never binds, so that it knows of each later start. */
export const prime = () => exchange({ratelimit: 'limit=1000000, remaining=999999, reset=3000'});
