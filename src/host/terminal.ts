// Where text for a person goes.

import {host, tryHost} from './globals.js';

export interface Output {
  write(text: string): unknown;
  readonly isTTY?: boolean | undefined;
  readonly columns?: number | undefined;
  readonly rows?: number | undefined;
}

/** Standard error, or the console where there is none. */
export function standardError(): Output {
  const stderr = tryHost(() => host.process!.stderr);
  return typeof stderr?.write === 'function'
    ? stderr
    : {write: text => console.error(text.trimEnd())};
}

export const canRedraw = (output: Output): boolean =>
  Boolean(output.isTTY) && tryHost(() => host.process!.env!['TERM']) !== 'dumb';
