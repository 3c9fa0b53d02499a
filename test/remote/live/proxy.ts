// A bad network between a client and Redis.

import {once} from 'node:events';
import {type AddressInfo, connect, createServer} from 'node:net';
import {cleanUps} from './world';

/** `fateOf` may say of each connection after how many chunks it is to go `silent`, `drop`, or `stall` for a while. */
export async function startProxy(target, {delayMs = 0, fateOf = _index => undefined} = {}) {
  const links = new Set();
  let count = 0;
  const proxy = createServer(socket => {
    const onward = connect(target);
    const fate = fateOf(count++);
    const link = {isSilent: false, heldUntil: 0, chunks: 0, sockets: [socket, onward]};
    links.add(link);
    for (const [from, to] of [
      [socket, onward],
      [onward, socket],
    ]) {
      let last = Promise.resolve();
      const pass = act => {
        const at = Math.max(Date.now() + delayMs, link.heldUntil);
        last = last
          .then(
            () => at > Date.now() && new Promise(resolve => setTimeout(resolve, at - Date.now())),
          )
          .then(() => link.isSilent || act());
      };
      from
        .setNoDelay()
        .on('error', () => {})
        .on('close', () => pass(() => to.destroy()));
      from.on('data', chunk => {
        if (link.chunks++ === fate?.after) {
          if (fate.kind === 'silent') link.isSilent = true;
          else if (fate.kind === 'stall') link.heldUntil = Date.now() + fate.ms;
          else link.sockets.forEach(each => each.destroy());
        }
        pass(() => to.write(chunk));
      });
    }
  }).listen(0, '127.0.0.1');
  await once(proxy, 'listening');
  cleanUps.push(
    () => (proxy.close(), links.forEach(link => link.sockets.forEach(socket => socket.destroy()))),
  );
  return {
    connection: {host: '127.0.0.1', port: (proxy.address() as AddressInfo).port},
    /** As a NAT does that has forgotten them. New connections work. */
    silenceAll: () => links.forEach(link => (link.isSilent = true)),
  };
}
