// What ioredis throws, as errors that can be shown. Its own carry the command's arguments, which may
// be a password or a whole input.

import {RemoteError} from './error.js';

/** Redis's codes for trouble that passes by itself, as during a failover. */
const PASSING =
  /^(READONLY|UNBLOCKED|LOADING|MASTERDOWN|CLUSTERDOWN|TRYAGAIN|MOVED|ASK|BUSY|NOREPLICAS)$/;
/** And for trouble that may pass, but that nobody should wait for unawares. */
const OVERLOADED = /^(OOM|MISCONF)$/;
/** For the replies that a node of a cluster gives to a client that takes it for a whole Redis. */
const OF_CLUSTER_NODE = /^(CROSSSLOT|MOVED) |non local key in a cluster/;
const CLUSTER_ADVICE =
  "If `connection` names one node of a Redis Cluster, pass ioredis's `new Cluster([url])` instead.";

interface Thrown {
  name?: string;
  message?: string;
  code?: string;
  command?: {name: string};
  lastNodeError?: Thrown;
}

/** The first word of a reply. Before Redis 7, that of a script's command follows a dash. */
export function replyCode(error: unknown): string | undefined {
  const {name, message = ''} = error as Thrown;
  if (name !== 'ReplyError') return undefined;
  return (/^ERR Error running script.*? -([A-Z]+) /.exec(message) ?? /^[A-Z]+/.exec(message))?.at(
    -1,
  );
}

const unwrap = (error: unknown): Thrown => (error as Thrown).lastNodeError ?? (error as Thrown);

/** Redis has said no, and would again. */
export function isRefusal(error: unknown): boolean {
  const code = replyCode(unwrap(error));
  return code !== undefined ? !PASSING.test(code) : error instanceof RemoteError;
}

/** Only a change of settings can help. */
export const isPermanent = (error: unknown): boolean =>
  isRefusal(error) && !OVERLOADED.test(replyCode(unwrap(error)) ?? '');

function describe(error: Thrown): Error {
  const text = (error.message || error.code || 'no reason').replace(
    /,? with args beginning with[^]*| script: \w{40}[^]*/,
    '',
  );
  const message = error.command?.name === 'select' ? `${text} (the connection's \`db\`)` : text;
  const advice = OF_CLUSTER_NODE.test(text) ? `. ${CLUSTER_ADVICE}` : '';
  return Object.assign(new Error(message + advice), {code: replyCode(error) ?? error.code});
}

export function toRemoteError(error: unknown, lead?: string): RemoteError {
  if (error instanceof RemoteError) return error;
  const cause = describe(unwrap(error));
  lead ??= isRefusal(error) ? 'Redis refused' : 'Trouble with Redis';
  return new RemoteError('ERR_REMOTE_UNREACHABLE', `${lead}: ${cause.message}`, {cause});
}

export function silenceError(ms: number, lastError: unknown): RemoteError {
  const lead = `Redis has not answered for ${ms} ms`;
  return lastError
    ? toRemoteError(lastError, lead)
    : new RemoteError('ERR_REMOTE_UNREACHABLE', lead);
}
