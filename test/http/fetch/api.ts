// A small API on the fake clock, for tests of `limitedFetch`.

import {sleep, track} from '../../helpers';

export const now = () => performance.now();

export function useClock() {
  // Node's own `Response` needs these two.
  beforeEach(() => void jest.useFakeTimers({now: 0, doNotFake: ['nextTick', 'queueMicrotask']}));
  afterEach(() => void jest.useRealTimers());
}

export function seeded(seed) {
  let state = Math.imul(seed + 1, 0x9e3779b1);
  const random = () => {
    state = (state + 0x6d2b79f5) | 0;
    const mixed = Math.imul(state ^ (state >>> 15), state | 1);
    return ((mixed ^ (mixed >>> 14)) >>> 0) / 2 ** 32;
  };
  return Object.assign(random, {pick: (...values) => values[Math.floor(random() * values.length)]});
}

const STYLES = {
  github: (limit, remaining, reset, name) => ({
    'x-ratelimit-limit': limit,
    'x-ratelimit-remaining': remaining,
    'x-ratelimit-reset': reset,
    'x-ratelimit-resource': name,
  }),
  ietf: (limit, remaining, reset, name) => ({
    ratelimit: `"default"; r=${remaining}; t=${reset}`,
    'ratelimit-policy': `"default"; q=${limit}; pk=:${name}:`,
  }),
  x: (limit, remaining, reset) => ({
    'x-user-limit-24hour-limit': limit,
    'x-user-limit-24hour-remaining': remaining,
    'x-user-limit-24hour-reset': reset,
  }),
  silent: () => ({}),
};

/** A window that begins with its first request. It returns a reply's status and headers. */
export function windowOf(limit, ms, style = 'github', name = '') {
  let [used, endsAt] = [0, 0];
  return () => {
    if (now() >= endsAt) [used, endsAt] = [0, now() + ms];
    const reset = Math.ceil((endsAt - now()) / 1000);
    const headers = STYLES[style](limit, Math.max(0, limit - ++used), reset, name);
    return used <= limit ? {headers} : {status: 429, headers: {...headers, 'retry-after': reset}};
  };
}

/** `answer` is asked `beforeMs()` after a request is sent, and its reply arrives `afterMs()` later. */
export function api(answer, {beforeMs = () => 10, afterMs = () => 10} = {}) {
  const server = {
    sent: [],
    refused: 0,
    async fetch(url, init) {
      const {pathname: path} = new URL(url);
      server.sent.push(path);
      await sleep(beforeMs());
      const {body = null, ...head} = answer(path, init) ?? {};
      if (head.status >= 400) server.refused++;
      await sleep(afterMs());
      return new Response(body, head);
    },
  };
  return server;
}

/** A live view of a request, with how long it `took`. */
export function get(fetch, path, init?) {
  const begun = now();
  const view = track(fetch(`http://api.test${path}`, init));
  return Object.defineProperty(view, 'took', {get: () => (view.at ?? Infinity) - begun}) as never;
}

export const slowest = views => Math.max(...views.map(view => view.took));
