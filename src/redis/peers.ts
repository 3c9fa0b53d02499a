/**
 * Returns an optional peer, or throws an error that says what to install. The build gives a peer that is
 * missing as an empty module, so that this is reached.
 */
export function usable<Peer extends object>(
  peer: Peer,
  name: string,
  needed: (keyof Peer)[],
): Peer {
  if (needed.every(member => typeof peer[member] === 'function')) return peer;
  const isMissing =
    Object.keys(peer).every(key => key === 'default') &&
    typeof Reflect.get(peer, 'default') !== 'function';
  const trouble = isMissing ? 'which is not installed' : 'in a later version (5 and 6 are tested)';
  throw new Error(
    name === 'bullmq'
      ? `superqueue/remote needs bullmq, ${trouble}. Run: npm install bullmq ioredis`
      : `superqueue/budget and superqueue/remote need ioredis, ${trouble}. Run: npm install ioredis, or for remote: npm install bullmq ioredis`,
  );
}
