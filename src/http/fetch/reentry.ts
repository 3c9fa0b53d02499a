// A limited `fetch` that has been made the global one is called again by its own sending, perhaps through
// wrappers that were put around it later. Such a call has to go to the `fetch` that was there before.

import {createMark} from '../../host/async-context.js';
import {host} from '../../host/globals.js';
import type {Sender} from './exchange.js';

export class Reentry {
  readonly original = host.fetch;
  /** A wrapper may call at once, or pass our signal on. Only the async context shows one that does neither. */
  private isSending = false;
  private readonly signals = new WeakSet<object>();
  private readonly mark = createMark();

  isOwn(init: RequestInit | undefined): boolean {
    return this.isSending || this.signals.has(init?.signal as object) || !!this.mark?.getStore();
  }

  /** Makes the calls known that come back from `send`. */
  guard(send: typeof fetch, limited: typeof fetch): Sender['send'] {
    const isWrapped = host.fetch !== this.original && host.fetch !== limited;
    return (input, init) => {
      this.isSending = true;
      if (host.fetch !== this.original) this.signals.add(init.signal!);
      try {
        const call = (): Promise<Response> => send(input, init);
        return isWrapped && this.mark ? this.mark.run(true, call) : call();
      } finally {
        this.isSending = false;
      }
    };
  }
}
