// Fetches 2,000 records from an unreliable API, without being told its rate limit. The API also goes
// away for longer than a task's retries would last.
//
//   rate-limited-api.mjs [SECONDS OF OUTAGE]

import {Scheduler, showProgress, Superqueue, type TaskContext} from 'superqueue';
import {ensureOk, httpOptions} from 'superqueue/http';
import {startFlakyApi} from './flaky-api.mjs';

const RECORDS = 2000;
const server = await startFlakyApi(RECORDS, Number(process.argv[2] ?? 30) * 1000);
const api = new Scheduler({...httpOptions(), concurrency: 500, timeout: 1000});

async function getRecord(id: number, {signal}: TaskContext): Promise<{id: number}> {
  const response = await ensureOk(await fetch(`${server.url}/records/${id}`, {signal}));
  return (await response.json()) as {id: number};
}

const stopProgress = showProgress(api, {total: RECORDS});
const records = await Superqueue.from(Array(RECORDS).keys())
  .upipe(getRecord, {scheduler: api})
  .collect();
stopProgress();
server.close();

const {requests, refused} = server.counts;
console.log(
  `Records: ${records.length} received, ${new Set(records.map(({id}) => id)).size} distinct`,
);
console.log(`Capacity used: ${Math.round((100 * (requests - refused)) / server.capacity())}%`);
console.log('Server:', JSON.stringify(server.counts));
console.log('Pace:', JSON.stringify(api.snapshot().pace));
