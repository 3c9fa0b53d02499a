// The host's clock and event loop. Globals are looked up on every call, so fake timers that are
// installed after import still drive them.

/** Milliseconds on a monotonic clock. */
export const now = (): number => performance.now();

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
