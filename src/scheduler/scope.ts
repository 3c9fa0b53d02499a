// Carries `AsyncLocalStorage` values from the call that asked for work to the moment it runs.

export interface Scope {
  runInAsyncScope<This, Args extends unknown[], Result>(
    fn: (this: This, ...args: Args) => Result,
    self?: This,
    ...args: Args
  ): Result;
}

type Hooks = {AsyncResource: new (type: string) => Scope};
type Host = {process?: {getBuiltinModule?(id: string): unknown}};

const hooks = (globalThis as Host).process?.getBuiltinModule?.('node:async_hooks');
const Resource = (hooks as Hooks | undefined)?.AsyncResource;

/** Leaves the context as it is; all there is on hosts that have none. */
export const plain: Scope = {runInAsyncScope: (fn, self, ...args) => fn.apply(self!, args)};

export const captureScope = (): Scope => (Resource ? new Resource('superqueue') : plain);
