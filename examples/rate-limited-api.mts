// Fetches 1,000 records from a rate-limited, unreliable API while urgent requests share the budget.

import {backoff, Scheduler, showProgress, Superqueue, type TaskContext} from 'superqueue';
import {startFlakyApi} from './flaky-api.mjs';

const RECORDS = 1000;
const [LIMIT, INTERVAL] = [100, 500];
const server = await startFlakyApi(LIMIT, INTERVAL);
// The first `fetch` of a process is slow to get going, which would bunch up the first arrivals.
await (await fetch(`${server.url}/health`)).text();

const api = new Scheduler({
  concurrency: 16,
  // The server counts arrivals and we count starts, so leave room for the time in between.
  rateLimit: {limit: LIMIT, interval: INTERVAL * 1.1},
  timeout: 500,
  retries: 5,
  retryDelay: backoff({base: 50}),
  retryIf: () => true, // Timeouts too: reading is safe to repeat.
});

async function get(path: string, {signal}: TaskContext): Promise<{id: number}> {
  const response = await fetch(server.url + path, {signal});
  const body = await response.text();
  if (response.status === 429) api.pauseFor(Number(response.headers.get('Retry-After')) * 1000);
  if (!response.ok) throw new Error(`GET ${path}: ${response.status}`);
  return JSON.parse(body);
}

const urgent: Promise<number>[] = [];
const timer = setInterval(() => {
  const asked = performance.now();
  const profile = api.add(context => get('/profile/0', context), {priority: 10});
  urgent.push(profile.then(() => performance.now() - asked));
}, 300);

const started = performance.now();
const records = Superqueue.from(Array(RECORDS).keys()).upipe(
  (id, context) => get(`/records/${id}`, context),
  {name: 'fetch', scheduler: api},
);
const stopProgress = showProgress(records, {total: RECORDS});
const ids = (await records.collect()).map(record => record.id);
stopProgress();
clearInterval(timer);
const waits = (await Promise.all(urgent)).sort((a, b) => a - b);
const elapsed = performance.now() - started;
server.close();

// A sliding window allows a full burst at the very start, and one more with every interval.
const allowed = LIMIT * Math.ceil(elapsed / INTERVAL);
console.log(`Records: ${ids.length} received, ${new Set(ids).size} distinct`);
console.log(`Urgent requests: ${waits.length}, median ${Math.round(waits[waits.length >> 1]!)} ms`);
console.log(
  `Rate used: ${Math.round((100 * server.counts.requests) / allowed)}% of the allowed, over ${(elapsed / 1000).toFixed(1)} s with the back-off`,
);
console.log('Server:', JSON.stringify(server.counts));
console.log('Scheduler:', JSON.stringify(api.stats));
