/** What a task that runs too long rejects with, if `throwOnTimeout` is set. */
export class TimeoutError extends Error {
  override readonly name = 'TimeoutError';
}

/** The reasons for which tasks were aborted. Of strings and the like, only the latest few. */
const objects = new WeakSet<object>();
const primitives = new Set<unknown>();
const MOST_PRIMITIVES = 256;

/**
 * For p-queue 7's `error instanceof AbortError`. An aborted task rejects with its signal's reason, as
 * from p-queue 8 on, and that reason counts as an instance.
 */
export class AbortError extends Error {
  override readonly name = 'AbortError';

  static override [Symbol.hasInstance](value: unknown): boolean {
    if (this === AbortError && (objects.has(value as object) || primitives.has(value))) return true;
    return Object.prototype.isPrototypeOf.call(this.prototype, value as object);
  }
}

/** What a task rejects with when this signal has aborted. Some polyfills keep no reason. */
export function reasonOf({reason = new AbortError('The task was aborted')}: AbortSignal): unknown {
  if (Object(reason) === reason) objects.add(reason);
  else if (primitives.add(reason).size > MOST_PRIMITIVES) primitives.delete([...primitives][0]);
  return reason;
}
