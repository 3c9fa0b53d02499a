// A loopback API for rate-limited-api.mts. It enforces a rate limit, fails some requests, never
// answers a few, and once tells its client to back off.

import {once} from 'node:events';
import {createServer} from 'node:http';
import type {AddressInfo} from 'node:net';

export interface FlakyApi {
  url: string;
  counts: {requests: number; failed: number; hung: number; backOffs: number; overLimit: number};
  close(): void;
}

export async function startFlakyApi(limit: number, interval: number): Promise<FlakyApi> {
  const counts = {requests: 0, failed: 0, hung: 0, backOffs: 0, overLimit: 0};
  const seen = new Set<string | undefined>();
  let recent: number[] = [];

  const server = createServer((request, response) => {
    if (request.url === '/health') return void response.end();
    const now = performance.now();
    const id = Number(request.url!.split('/').pop());
    const isFirstTry = seen.size < seen.add(request.url).size;
    counts.requests++;
    recent = recent.filter(time => time > now - interval);
    if (recent.push(now) > limit) {
      counts.overLimit++;
      response.writeHead(429, {'Retry-After': 1}).end();
    } else if (isFirstTry && id % 250 === 7) {
      counts.hung++;
    } else if (isFirstTry && id % 20 === 3) {
      counts.failed++;
      response.writeHead(500).end();
    } else if (counts.backOffs === 0 && counts.requests > 500) {
      counts.backOffs++;
      response.writeHead(429, {'Retry-After': 1}).end();
    } else {
      response.end(JSON.stringify({id}));
    }
  }).listen(0, '127.0.0.1');

  await once(server, 'listening');
  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    counts,
    close: () => server.close().closeAllConnections(),
  };
}
