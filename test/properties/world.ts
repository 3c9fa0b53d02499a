// A fake clock for random programs, which also runs outside Jest, in the soak.

import {install} from '@sinonjs/fake-timers';
import {nextTick} from 'node:process';

export async function inFakeTime(run) {
  const clock = install({
    toFake: [
      'setTimeout',
      'clearTimeout',
      'setInterval',
      'clearInterval',
      'setImmediate',
      'clearImmediate',
      'performance',
      'Date',
    ],
  });
  // A tick that is queued from a microtask runs once no microtask is left.
  const flush = () => Promise.resolve().then(() => new Promise(resolve => nextTick(resolve)));
  try {
    return await run(clock, flush);
  } finally {
    clock.uninstall();
  }
}
