// A real workload: requests to a loopback server with `fetch`.

import {once} from 'node:events';
import {createServer} from 'node:http';
import type {AddressInfo} from 'node:net';
import PQueue9 from 'p-queue-9';
import {Scheduler} from 'superqueue';
import {CONCURRENCY as concurrency, mapValues, range, sum, sumOfWork} from './support.mjs';
import type {Workload} from './support.mjs';

const queues: Record<string, () => {add(fn: () => Promise<number>): Promise<number>}> = {
  superqueue: () => new Scheduler({concurrency}),
  'p-queue 9': () => new PQueue9({concurrency}),
};

export const http: Workload = {
  size: 4000,
  expected: sumOfWork,
  contestants: mapValues(queues, make => (size: number) => async () => {
    const server = createServer((request, response) => {
      response.end(String(Number(request.url!.slice(1)) + 1));
    }).listen(0, '127.0.0.1');
    await once(server, 'listening');
    const origin = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
    const get = async (n: number): Promise<number> =>
      Number(await (await fetch(`${origin}/${n}`)).text());
    const queue = make();
    const results = await Promise.all(range(size).map(n => queue.add(() => get(n))));
    server.close().closeAllConnections();
    return sum(results);
  }),
};
