// Echo round trips a second through `remote`, beside BullMQ used directly in its fastest reliable
// way: one QueueEvents, a map of outstanding ids, and jobs removed as they complete.

import {Queue, QueueEvents, Worker} from 'bullmq';
import {execFileSync, fork} from 'node:child_process';
import {randomUUID} from 'node:crypto';
import {once} from 'node:events';
import {fileURLToPath} from 'node:url';
import {remote, serve} from 'superqueue/remote';
import {RedisServer} from './redis-server.js';
import {median, range, sum, sumOfWork, work} from './support.mjs';

const SIZE = 20_000;
const IN_FLIGHT = 200;
const concurrency = 50;
const script = fileURLToPath(import.meta.url);
const [role, contestant, port] = process.argv.slice(2);
const connection = {host: '127.0.0.1', port: Number(port)};

function direct(): (n: number) => Promise<number> {
  const queue = new Queue('echo', {connection});
  const waiting = new Map<string, (result: number) => void>();
  new QueueEvents('echo', {connection, lastEventId: '0-0'}).on('completed', event => {
    waiting.get(event.jobId)!(event.returnvalue as unknown as number);
    waiting.delete(event.jobId);
  });
  return n =>
    new Promise(resolve => {
      const jobId = randomUUID();
      waiting.set(jobId, resolve);
      void queue.add('call', {n}, {jobId, removeOnComplete: true});
    });
}

async function measure(): Promise<void> {
  const call = contestant === 'BullMQ' ? direct() : remote<number, number>('echo', {connection});
  await call(0);
  const start = performance.now();
  const totals = range(IN_FLIGHT).map(async first => {
    let total = 0;
    for (let n = first; n < SIZE; n += IN_FLIGHT) total += await call(n);
    return total;
  });
  if (sum(await Promise.all(totals)) !== sumOfWork(SIZE)) throw new Error('Wrong results');
  console.log(JSON.stringify(SIZE / ((performance.now() - start) / 1000)));
  process.exit();
}

async function trial(name: string): Promise<number> {
  const redis = await new RedisServer().start();
  const args = [name, String(redis.connection.port)];
  const worker = fork(script, ['work', ...args]);
  try {
    await once(worker, 'message');
    return Number(execFileSync(process.execPath, [script, 'call', ...args]));
  } finally {
    worker.kill();
    await redis.remove();
  }
}

if (role === 'work') {
  if (contestant === 'BullMQ')
    new Worker('echo', job => work(job.data.n), {connection, concurrency});
  else serve('echo', work, {connection, concurrency});
  process.send!('started');
} else if (role === 'call') {
  await measure();
} else {
  const rates: Record<string, number[]> = {superqueue: [], BullMQ: []};
  for (let round = 0; round < 5; round++) {
    for (const [name, list] of Object.entries(rates)) list.push(await trial(name));
  }
  const [ours, theirs] = Object.values(rates).map(median) as [number, number];
  console.log(`Round trips a second: superqueue ${Math.round(ours)}, BullMQ ${Math.round(theirs)}`);
  console.log(`Ratio: ${Math.round((100 * ours) / theirs)}%`);
}
