// Turns of the host's event loop.

/** Calls back once the event loop has had a turn. Returns a function that calls it off. */
export function afterTurn(callback: () => void): () => void {
  if (typeof setImmediate === 'function') {
    const clear = clearImmediate;
    const immediate = setImmediate(callback);
    return () => clear(immediate);
  }
  // Browsers slow nested timeouts to 4 ms, and to a second in a hidden tab; messages are exempt.
  if (typeof MessageChannel === 'function') {
    const {port1, port2} = new MessageChannel();
    port1.addEventListener('message', callback);
    port1.start();
    port2.postMessage(undefined);
    return () => {
      port1.removeEventListener('message', callback);
      port1.close();
    };
  }
  const timer = setTimeout(callback);
  return () => clearTimeout(timer);
}

/** Makes an error an uncaught exception of its own, away from the code that met it. */
export function throwLater(error: unknown): void {
  queueMicrotask(() => {
    throw error;
  });
}

/** Calls back every `ms` without keeping the process alive. Returns a function that stops it. */
export function repeatInBackground(callback: () => void, ms: number): () => void {
  const timer = setInterval(callback, ms);
  // Deno's timers may be plain numbers.
  if (typeof timer === 'object') timer.unref();
  else (globalThis as {Deno?: {unrefTimer(id: number): void}}).Deno?.unrefTimer(timer);
  return () => clearInterval(timer);
}
