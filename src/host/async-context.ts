// Carries `AsyncLocalStorage` values from the call that asked for work to the moment it runs.

import {noop} from '../support/promises.js';
import {host, isolatesRequests, tryHost} from './globals.js';

export interface AsyncContext {
  runInAsyncScope<This, Arg, Result>(
    fn: (this: This, arg: Arg) => Result,
    self: This,
    arg?: Arg,
  ): Result;
}

/** A value that all which is called within `run` can see. */
interface Mark {
  run<Result>(value: true, fn: () => Result): Result;
  getStore(): true | undefined;
}

interface Hooks {
  AsyncResource: new (type: string) => AsyncContext;
  AsyncLocalStorage: (new () => Mark) & {prototype: object};
}

/** Node's module, or the host's imitation of it, if that can be called at all. */
const hooks = tryHost(() => {
  const found = host.process!.getBuiltinModule!('node:async_hooks') as unknown as Hooks;
  new found.AsyncResource('superqueue').runInAsyncScope(noop, undefined);
  return found;
});
const newResource = (): AsyncContext => new hooks!.AsyncResource('superqueue');

/** Leaves the context as it is; all there is on hosts that have none. */
export const noContext: AsyncContext = {runInAsyncScope: (fn, self, arg) => fn.call(self, arg!)};

/**
 * Up to Node 22 `AsyncLocalStorage` is built on hooks, which stamp every new promise with this
 * symbol from its first use on. Until then there is no context to carry, and going without a
 * resource saves a quarter of the cost of a task. Any other host always gets a resource.
 */
const stamp = tryHost(() =>
  '_propagate' in hooks!.AsyncLocalStorage.prototype
    ? Object.getOwnPropertySymbols(newResource()).find(s => s.description === 'async_id_symbol')
    : undefined,
);

const isUnstamped = (): boolean =>
  (Promise.resolve() as unknown as Record<symbol, unknown>)[stamp!] === undefined;

/**
 * Up to Node 22 `enterWith` writes to the resource that is running, so a context that is entered more than
 * once runs each call in a copy. Until a store is in use there is nothing to copy, or to pick up by mistake.
 */
class ReusableContext implements AsyncContext {
  private readonly original = newResource();

  runInAsyncScope<This, Arg, Result>(
    fn: (this: This, arg: Arg) => Result,
    self: This,
    arg?: Arg,
  ): Result {
    if (isUnstamped()) return fn.call(self, arg!);
    return this.original.runInAsyncScope(newResource, undefined).runInAsyncScope(fn, self, arg);
  }
}

/** Where a context cannot be entered from another request, work goes without it. */
function requestContext(): AsyncContext {
  const resource = tryHost(newResource);
  const isOpen = (): unknown => tryHost(() => resource!.runInAsyncScope(() => true, undefined));
  return {
    runInAsyncScope: (...call) => (isOpen() ? resource! : noContext).runInAsyncScope(...call),
  };
}

const inRequests = isolatesRequests();
let empty: AsyncContext | undefined;

/** On some hosts its first use makes every promise dearer. */
export const createMark = (): Mark | undefined => tryHost(() => new hooks!.AsyncLocalStorage());

export function captureContext(isReused = false): AsyncContext {
  if (stamp !== undefined && isUnstamped()) return (empty ??= new ReusableContext());
  if (stamp !== undefined && isReused) return new ReusableContext();
  if (hooks === undefined) return noContext;
  return inRequests ? requestContext() : newResource();
}
