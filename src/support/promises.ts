export interface Deferred<T> {
  readonly promise: Promise<T>;
  resolve(value: T | PromiseLike<T>): void;
  reject(error: unknown): void;
}

export function defer<T = void>(): Deferred<T> {
  let resolve!: Deferred<T>['resolve'];
  let reject!: Deferred<T>['reject'];
  const promise = new Promise<T>((onValue, onError) => {
    resolve = onValue;
    reject = onError;
  });
  return {promise, resolve, reject};
}

export function noop(): void {}

export const isThenable = (value: unknown): value is PromiseLike<unknown> =>
  typeof (value as PromiseLike<unknown> | undefined)?.then === 'function';

const handled = new WeakSet<Promise<unknown>>();

/** Callers who await the promise still see its rejection; others do not crash on it. */
export function markHandled(promise: Promise<unknown>): void {
  handled.add(promise);
  promise.catch(noop);
}

/** `Promise.all` whose rejection is marked handled if the one that caused it was. */
export function all<T>(promises: Promise<T>[]): Promise<T[]> {
  const combined = Promise.all(promises);
  let first = true;
  for (const promise of promises) {
    promise.catch(() => {
      if (first && handled.has(promise)) markHandled(combined);
      first = false;
    });
  }
  return combined;
}

/** Runs the checks and set-up of a call that returns a promise, and so must never throw. */
export function rejecting<T>(call: () => Promise<T>): Promise<T> {
  try {
    return call();
  } catch (error) {
    return Promise.reject(error);
  }
}
