// `NODE_DEBUG=superqueue`, which like Node's own is read once.

import {discreet} from '../support/printable.js';
import {host, tryHost} from './globals.js';
import {standardError} from './terminal.js';

const isOn = /* @__PURE__ */ tryHost(() =>
  /(^|[\s,])(superqueue\*?|\*)($|[\s,])/i.test(host.process!.env!['NODE_DEBUG'] ?? ''),
);

/** Prints one line. */
export const debug = isOn
  ? (line: string): unknown =>
      tryHost(() => standardError().write(`SUPERQUEUE ${host.process!.pid}: ${discreet(line)}\n`))
  : undefined;
