// A loopback API for rate-limited-api.mts. It has a rate limit that it does not announce and that
// halves midway. It also fails some requests, never answers a few, and goes away for a while.

import {once} from 'node:events';
import {createServer} from 'node:http';
import type {AddressInfo} from 'node:net';

export interface FlakyApi {
  url: string;
  counts: {requests: number; served: number; refused: number; failed: number; hung: number};
  /** The requests that its limit has had room for so far, while it was up. */
  capacity(): number;
  close(): void;
}

export async function startFlakyApi(records: number, outageMs: number): Promise<FlakyApi> {
  const counts = {requests: 0, served: 0, refused: 0, failed: 0, hung: 0};
  const seen = new Set<number>();
  const burst = 20;
  let [tokens, capacity, at] = [burst, burst, performance.now()];

  function refill(): number {
    const perSecond = counts.served < records / 2 ? 300 : 150;
    const added = (-(at - (at = performance.now())) * perSecond) / 1000;
    tokens = Math.min(burst, tokens + added);
    return (capacity += added);
  }

  const server = createServer((request, response) => {
    counts.requests++;
    refill();
    if (tokens < 1) {
      counts.refused++;
      return void response.writeHead(429).end();
    }
    tokens--;
    const id = Number(request.url!.split('/').pop());
    const isFirstTry = seen.size < seen.add(id).size;
    if (isFirstTry && id % 500 === 7) {
      counts.hung++;
    } else if (isFirstTry && id % 20 === 3) {
      counts.failed++;
      response.writeHead(500).end();
    } else {
      if (++counts.served === records / 4) setTimeout(goAway, 50);
      setTimeout(() => response.end(JSON.stringify({id})), 40);
    }
  }).listen(0, '127.0.0.1');

  await once(server, 'listening');
  const {port} = server.address() as AddressInfo;

  /** Connections are refused meanwhile. */
  function goAway(): void {
    refill();
    server.close().closeAllConnections();
    setTimeout(() => {
      at = performance.now();
      server.listen(port, '127.0.0.1');
    }, outageMs);
  }

  return {
    url: `http://127.0.0.1:${port}`,
    counts,
    capacity: refill,
    close: () => server.close().closeAllConnections(),
  };
}
