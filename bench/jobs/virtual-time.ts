// A clock that jumps from one timer to the next, so that ten minutes take a second or so.

import {install} from '@sinonjs/fake-timers';
import {nextTick} from 'node:process';

/** Pseudo-random numbers from 0 to 1, the same for the same seed. */
export function seeded(seed: number): () => number {
  let state = Math.imul(seed + 1, 0x2c1b3c6d);
  return () => {
    let bits = (state = (state + 0x9e3779b9) | 0);
    bits = Math.imul(bits ^ (bits >>> 16), 0x21f0aaad);
    bits = Math.imul(bits ^ (bits >>> 15), 0x735a2d97);
    return ((bits ^ (bits >>> 15)) >>> 0) / 2 ** 32;
  };
}

/** A tick that is queued from a microtask runs once no microtask is left. */
const microtasks = (): Promise<unknown> =>
  Promise.resolve().then(() => new Promise(resolve => nextTick(resolve)));

/**
 * Runs what `start` sets going for `ms`, or until it calls `end`. `Math.random` is seeded meanwhile,
 * for everyone's jitter.
 */
export async function inVirtualTime(
  ms: number,
  seed: number,
  start: (end: () => void) => void,
): Promise<void> {
  const {random} = Math;
  const clock = install({
    now: 0,
    toFake: ['setTimeout', 'clearTimeout', 'setInterval', 'clearInterval', 'Date', 'performance'],
  });
  Math.random = seeded(seed);
  try {
    start(() => (ms = 0));
    setTimeout(() => {}, ms);
    // It ends with no microtask left, or the client would go on in the next run's time.
    for (await microtasks(); clock.now < ms; await microtasks()) clock.next();
  } finally {
    clock.uninstall();
    Math.random = random;
  }
}
