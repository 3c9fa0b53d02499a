// A loopback web of 50 hosts for crawler.mts, reached as a proxy would be: /host/page. One slow host
// has 60% of the 5,000 pages, and another answers 429 for its first second. A 51st host is dead, and
// 20 links lead to it.

import {once} from 'node:events';
import {createServer} from 'node:http';
import type {AddressInfo} from 'node:net';

export interface Web {
  /** Where to send the request for a page's address. */
  route(url: URL): string;
  counts: {served: number; twice: number; refused: number; mostAtOnce: number; overRate: number};
  close(): void;
}

/** What each host allows. */
const PER_SECOND = 220;
const DEAD = 50;

const pagesOf = (host: number): number => (host === 0 ? 3000 : host <= 40 ? 41 : 40);

/** A host's pages form a tree. The first links to every host, and each links back to the first. */
function linksOf(host: number, page: number, hasDeadHost: boolean): string[] {
  const children = [1, 2, 3, 4, 5].map(n => 5 * page + n).filter(n => n < pagesOf(host));
  const others = page === 0 ? Array.from({length: 50}, (_, n) => `http://host${n}.test/0`) : [];
  const dead = hasDeadHost && host === 2 && page < 20 ? [`http://host${DEAD}.test/${page}`] : [];
  return [...children.map(n => `/${n}`), ...others, ...dead, '/0'];
}

export async function startWeb(hasDeadHost = true): Promise<Web> {
  const counts = {served: 0, twice: 0, refused: 0, mostAtOnce: 0, overRate: 0};
  const hosts = Array.from({length: 50}, () => ({busy: 0, arrivals: [] as number[]}));
  const served = new Set<string>();

  const server = createServer((request, response) => {
    const [n, page] = request.url!.match(/\d+/g)!.map(Number) as [number, number];
    if (n === DEAD) return void response.writeHead(503).end();
    const host = hosts[n]!;
    const now = performance.now();
    host.arrivals.push(now);
    if (now - (host.arrivals.at(-1 - PER_SECOND) ?? -Infinity) < 1000) counts.overRate++;
    if (n === 1 && now - host.arrivals[0]! < 1000) {
      counts.refused++;
      return void response.writeHead(429, {'Retry-After': 1}).end();
    }
    counts[served.size < served.add(request.url!).size ? 'served' : 'twice']++;
    counts.mostAtOnce = Math.max(counts.mostAtOnce, ++host.busy);
    const html = linksOf(n, page, hasDeadHost).map(link => `<a href="${link}">page</a>`);
    setTimeout(() => (host.busy--, response.end(html.join('\n'))), n === 0 ? 10 : 2);
  }).listen(0, '127.0.0.1');

  await once(server, 'listening');
  const {port} = server.address() as AddressInfo;
  return {
    route: url => `http://127.0.0.1:${port}/${url.host}${url.pathname}`,
    counts,
    close: () => server.close().closeAllConnections(),
  };
}
