// A real workload: requests to a loopback server with `fetch`.

import {once} from 'node:events';
import {createServer} from 'node:http';
import type {AddressInfo} from 'node:net';
import pLimit from 'p-limit';
import PQueue9 from 'p-queue-9';
import {Scheduler} from 'superqueue';
// As a whole, since the benchmark also runs on a release that has no `limitedFetch`.
import * as superqueueHttp from 'superqueue/http';
import {CONCURRENCY as concurrency, mapValues, range, sum, sumOfWork} from './support.mjs';
import type {Workload} from './support.mjs';

type Get = (url: string) => Promise<string>;

const get: Get = async url => (await fetch(url)).text();
const through =
  (queue: {add(fn: () => Promise<string>): Promise<string>}): Get =>
  url =>
    queue.add(() => get(url));

const overLoopback = (clients: Record<string, () => Get>): Workload => ({
  size: 4000,
  expected: sumOfWork,
  contestants: mapValues(clients, make => (size: number) => async () => {
    const server = createServer((request, response) => {
      response.end(String(Number(request.url!.slice(1)) + 1));
    }).listen(0, '127.0.0.1');
    await once(server, 'listening');
    const origin = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
    const client = make();
    const results = await Promise.all(range(size).map(n => client(`${origin}/${n}`)));
    server.close().closeAllConnections();
    return sum(results.map(Number));
  }),
});

export const http = overLoopback({
  superqueue: () => through(new Scheduler({concurrency})),
  'p-queue 9': () => through(new PQueue9({concurrency})),
});

export const limitedFetch = overLoopback({
  superqueue() {
    const limited = superqueueHttp.limitedFetch({concurrency});
    return async url => (await limited(url)).text();
  },
  'p-limit': () => through({add: pLimit(concurrency)}),
});
