// `NODE_DEBUG=superqueue`, which like Node's own is read once.

import {printable} from '../support/printable.js';
import {host, tryHost} from './globals.js';
import {standardError} from './terminal.js';

const isOn = /* @__PURE__ */ tryHost(() =>
  /(^|[\s,])(superqueue\*?|\*)($|[\s,])/i.test(host.process!.env!['NODE_DEBUG'] ?? ''),
);

/** Prints one line. An id or a key may be an address, whose query and password are left out. */
export const debug = isOn
  ? (line: string): void => {
      const safe = printable(line.replace(/[?#]\S*|(?<=\/\/)[^\s/]*@/g, ''));
      tryHost(() => standardError().write(`SUPERQUEUE ${host.process!.pid}: ${safe}\n`));
    }
  : undefined;
