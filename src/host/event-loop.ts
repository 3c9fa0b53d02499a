// Callbacks from the host's event loop. None of these functions throws or calls back at once, and
// none can promise that its callback ever comes.

import {host, tryHost} from './globals.js';

export type Cancel = () => void;

/** Asks the host through `request`. Returns `undefined` if the host will not have it. */
function ask(request: (callback: () => void) => Cancel, callback: () => void): Cancel | undefined {
  let asking = true;
  const cancel = tryHost(() =>
    request(() => (asking ? void Promise.resolve().then(callback) : callback())),
  );
  asking = false;
  return cancel && (() => tryHost(cancel));
}

let nodeSetTimeout: unknown;

/** Whether `setTimeout` has shown itself to be Node's own, which drops nothing. */
export const hasNodeTimeouts = (): boolean => nodeSetTimeout === host.setTimeout;

export const afterDelay = (ms: number, callback: () => void): Cancel | undefined =>
  ask(done => {
    // The `clearTimeout` of the moment, since a later one may belong to another clock.
    const [clear, timer] = [tryHost(() => clearTimeout), setTimeout(done, ms)];
    if ((timer as {_onTimeout?: unknown} | undefined)?._onTimeout === done)
      nodeSetTimeout = setTimeout;
    return () => clear!(timer);
  }, callback);

/** Browsers slow nested timeouts to 4 ms, and to a second in a hidden tab; messages are exempt. */
function byMessage(done: () => void): Cancel {
  const {port1, port2} = new MessageChannel();
  port2.postMessage(undefined);
  port1.addEventListener('message', done);
  port1.start();
  return () => port1.close();
}

/**
 * Calls back once, when the event loop has had a turn. Short of Node's own `setImmediate`, it asks in
 * every way there is and takes the first answer. Returns whether any way was open.
 */
export function afterTurn(callback: () => void): boolean {
  let isNodes = false;
  function byImmediate(done: () => void): Cancel {
    const immediate = setImmediate(done) as {_onImmediate?: unknown} | undefined;
    isNodes = immediate?._onImmediate === done;
    const clear = tryHost(() => clearImmediate);
    return () => isNodes || clear!(immediate as NodeJS.Immediate);
  }
  function first(): void {
    if (requests.length === 0) return;
    for (const cancel of requests.splice(0)) cancel?.();
    callback();
  }
  const requests = [ask(byImmediate, first)];
  if (!isNodes) requests.push(ask(byMessage, first), afterDelay(0, first));
  return requests.some(Boolean);
}

/** Calls back once no microtask is left, which only Node's own `nextTick` tells. Returns whether it will. */
export function afterMicrotasks(callback: () => void): boolean {
  const {process} = host;
  return (
    process?.release?.name === 'node' && tryHost(() => (process.nextTick!(callback), true)) === true
  );
}

/** Makes an error an uncaught exception of its own, away from the code that met it. */
export function throwLater(error: unknown): void {
  const raise = (): never => {
    throw error;
  };
  if (!tryHost(() => (queueMicrotask(raise), true))) void Promise.resolve().then(raise);
}

/** Calls back every `ms` without keeping the process alive. */
export const repeatInBackground = (ms: number, callback: () => void): Cancel | undefined =>
  ask(done => {
    const timer = setInterval(done, ms);
    // Deno's timers may be plain numbers.
    tryHost(() => (typeof timer === 'object' ? timer.unref() : host.Deno?.unrefTimer(timer)));
    return () => clearInterval(timer);
  }, callback);

let collections: FinalizationRegistry<() => void> | undefined;

/** Calls back after some garbage collection. Unlike a timer, it keeps nothing awake. */
export function afterCollection(callback: () => void): void {
  tryHost(() => (collections ??= new FinalizationRegistry(call => call())).register({}, callback));
}
