// Drops a connection that owes an answer and is silent, from the handshake on, so that ioredis makes a new one.
// Silence is counted in ticks, so that a blocked event loop is not mistaken for it.

import type {Cluster, Redis} from 'ioredis';

const TICK_MS = 250;
/** Patience grows with each silence in a row, since the network may be only slow. */
export const PATIENCE_MS = {first: 2500, most: 30_000};
const GROWTH = 1.4;

interface Internals {
  commandQueue: {length: number; peekFront(): {command: {name: string; args: unknown[]}}};
}

const watched = new WeakSet<Redis>();

/** How long the oldest command has asked Redis to wait. */
function blockMs({commandQueue}: Internals): number {
  const {name, args} = commandQueue.peekFront().command;
  if (name === 'xread') return Number(args[args.indexOf('BLOCK') + 1]) || 0;
  return name === 'bzpopmin' ? 1000 * Number(args.at(-1)) : 0;
}

function watchConnection(client: Redis): void {
  if (watched.has(client)) return;
  watched.add(client);
  let patienceMs = PATIENCE_MS.first;

  function watchSocket(): void {
    const {stream} = client;
    const internals = client as unknown as Internals;
    let before = {read: 0, unsent: 0, silentMs: 0, wasReady: false};
    const timer = setInterval(() => {
      if (stream.destroyed) return clearInterval(timer);
      const {bytesRead: read, writableLength: unsent} = stream;
      const owes = internals.commandQueue.length > 0;
      const isMoving = read > before.read || unsent < before.unsent;
      if (read > before.read && before.wasReady) patienceMs = PATIENCE_MS.first;
      const silentMs = owes && !isMoving ? before.silentMs + TICK_MS : 0;
      before = {read, unsent, silentMs, wasReady: client.status === 'ready'};
      if (!owes || silentMs < patienceMs + blockMs(internals)) return;
      patienceMs = Math.min(GROWTH * patienceMs, PATIENCE_MS.most);
      stream.destroy(Object.assign(new Error('the connection is silent'), {code: 'ETIMEDOUT'}));
    }, TICK_MS).unref();
    stream.once('close', () => clearInterval(timer));
  }

  client.on('connect', watchSocket);
  if (client.status === 'ready' || client.status === 'connect') watchSocket();
}

/** Watches a client, a cluster's nodes, and the copies that BullMQ makes of either. */
export function watch<C extends Redis | Cluster>(client: C): C {
  if (client.isCluster) (client as Cluster).on('+node', watchConnection);
  else watchConnection(client as Redis);
  const duplicate = client.duplicate.bind(client) as (...args: unknown[]) => C;
  return Object.assign(client, {duplicate: (...args: unknown[]) => watch(duplicate(...args))});
}

/** A cluster has one more connection for its subscriptions. */
export function watchSubscriber(client: Redis | Cluster): void {
  const own = (
    client as unknown as {subscriber?: {getInstance?(): Redis | null}}
  ).subscriber?.getInstance?.();
  if (own) watchConnection(own);
}
