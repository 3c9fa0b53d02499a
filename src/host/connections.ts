// Tells which request a failure to connect belongs to. After a redirect that is not the one that was made,
// and the errors of Node's `fetch` do not say.

import {host, tryHost} from './globals.js';

interface Failure {
  readonly error: object;
  readonly request: {readonly method: string; readonly origin: unknown; readonly path: string};
}

const failed = new WeakMap<object, string[]>();
let isListening = false;

export function noteFailedRequests(): void {
  if (isListening) return;
  isListening = true;
  const note = ({error, request: {method, origin, path}}: Failure): unknown =>
    tryHost(() => {
      const requests = failed.get(error) ?? [];
      failed.set(error, [...requests.slice(-100), `${method} ${new URL(path, String(origin))}`]);
    });
  tryHost(() =>
    host.process!.getBuiltinModule!('node:diagnostics_channel').subscribe(
      'undici:request:error',
      note as (message: unknown) => void,
    ),
  );
}

/** As `POST https://host/path?query`, if the host has told. */
export const requestsThatFailedWith = (error: object): string[] | undefined => failed.get(error);
