// npm run bench:server
//
// What the users of a web server wait, when its handlers call a limited API through the openai SDK.
// The API and the users are in this process, and each contestant's server is in a fresh one.

import {fork} from 'node:child_process';
import {once} from 'node:events';
import {createServer, type RequestListener, type Server} from 'node:http';
import type {AddressInfo} from 'node:net';
import {setTimeout as sleep} from 'node:timers/promises';
import {fileURLToPath} from 'node:url';
import OpenAI, {type ClientOptions} from 'openai';
import {limitedFetch} from 'superqueue/http';
import {header, median, randomInts, range, row} from './support.mjs';

const [PER_SECOND, SECONDS, WARM_SECONDS, RUNS] = [50, 12, 2, 3];
const ROUTES = ['chat', 'models', 'search'];

const contestants: Record<string, () => ClientOptions> = {
  'bare `fetch`': () => ({maxRetries: 0}),
  'the SDK’s retries': () => ({}),
  '`limitedFetch` for a server': () => ({
    maxRetries: 0,
    fetch: limitedFetch({maxWait: 2000, maxRetryTime: 2000, timeout: 10_000}),
  }),
};

interface Day {
  /** For `search`, in each 20 s. The other routes share a limit that is never reached. */
  readonly searches: number;
  /** In these seconds every reply is a 503. */
  readonly outage?: readonly [number, number];
}

const days: Record<string, Day> = {
  'a good day': {searches: 10_000},
  'one route used up': {searches: 40},
  'an outage of 3 s': {searches: 10_000, outage: [5, 8]},
};

async function listen(handler: RequestListener): Promise<{server: Server; origin: string}> {
  const server = createServer(handler).listen(0, '127.0.0.1');
  await once(server, 'listening');
  return {server, origin: `http://127.0.0.1:${(server.address() as AddressInfo).port}`};
}

async function serve(contestant: string, baseURL: string): Promise<void> {
  const client = new OpenAI({baseURL, apiKey: 'none', ...contestants[contestant]!()});
  const {origin} = await listen((request, response) => {
    client.get(request.url!).then(
      () => response.end(),
      () => response.writeHead(502).end(),
    );
  });
  process.send!(origin);
}

/** The median and the 99th percentile of all users, the latter without `search`, the share served, and the requests refused. */
async function run(contestant: string, {searches, outage = [0, 0]}: Day): Promise<number[]> {
  const used = {search: 0, rest: 0};
  const callMs = randomInts(1000, 40);
  let [begun, refused] = [0, 0];
  const api = await listen((request, response) => {
    const seconds = (performance.now() - begun) / 1000;
    if (seconds >= outage[0] && seconds < outage[1])
      return (refused++, response.writeHead(503).end());
    const bucket = request.url!.startsWith('/search') ? 'search' : 'rest';
    const [limit, reset] = [
      bucket === 'search' ? searches : 20_000,
      Math.ceil(20 - (seconds % 20)),
    ];
    const left = (seconds < 20 ? limit : 2 * limit) - ++used[bucket];
    response.setHeader('ratelimit', `"${bucket}"; r=${Math.max(0, left)}; t=${reset}`);
    if (left < 0)
      return (
        used[bucket]--,
        refused++,
        response.writeHead(429, {'retry-after': `${reset}`}).end()
      );
    return setTimeout(() => response.end('{}'), 30 + callMs[used[bucket] % 1000]!);
  });
  const child = fork(fileURLToPath(import.meta.url), [contestant, api.origin]);
  const [origin] = (await once(child, 'message')) as [string];
  begun = performance.now();
  const users = await Promise.all(
    randomInts(PER_SECOND * SECONDS, 1000 * SECONDS).map(async (at, n) => {
      await sleep(at);
      const [route, from] = [ROUTES[n % ROUTES.length]!, performance.now()];
      const response = await fetch(`${origin}/${route}/${n}`);
      await response.arrayBuffer();
      return {at, route, ok: response.ok, ms: performance.now() - from};
    }),
  );
  child.kill();
  api.server.close().closeAllConnections();
  const counted = users.filter(({at}) => at > 1000 * WARM_SECONDS).sort((a, b) => a.ms - b.ms);
  const quantile = (part: number, of = counted): number => of[Math.floor(part * of.length)]!.ms;
  const others = counted.filter(({route}) => route !== 'search');
  const served = (100 * counted.filter(({ok}) => ok).length) / counted.length;
  return [quantile(0.5), quantile(0.99), quantile(0.99, others), served, refused];
}

if (process.send) await serve(process.argv[2]!, process.argv[3]!);
else {
  const columns = ['Median, ms', '99 in 100', '99 in 100, other routes', 'Served, %', 'Refused'];
  header(`A web server, medians of ${RUNS}`, 'Day', 'Client', ...columns);
  for (const [name, day] of Object.entries(days)) {
    const results = new Map(Object.keys(contestants).map(each => [each, [] as number[][]]));
    for (let round = 0; round < RUNS; round++)
      for (const [contestant, runs] of results) runs.push(await run(contestant, day));
    for (const [contestant, runs] of results) {
      const figures = range(columns.length).map(n => median(runs.map(each => each[n]!)));
      row(
        name,
        contestant,
        ...figures.map(value => value.toFixed(value < 100 && value % 1 ? 1 : 0)),
      );
    }
  }
}
