// The host's clocks. Globals are looked up on every call, so fake timers that are installed after
// import still drive them.

/** Milliseconds on a monotonic clock. */
export const now = (): number => performance.now();

/** Milliseconds since 1970, for times that users see. */
export const wallClock = (): number => Date.now();
