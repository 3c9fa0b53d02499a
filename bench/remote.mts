// Round trips a second through `remote`, with one caller and with eight, beside BullMQ used directly in its
// fastest reliable way: one QueueEvents, a map of outstanding ids, and jobs removed as they complete.
// Then starts a second under a shared budget, beside one script call for each start.

import {Queue, QueueEvents, Worker} from 'bullmq';
import {Redis} from 'ioredis';
import {execFileSync, fork} from 'node:child_process';
import {randomUUID} from 'node:crypto';
import {once} from 'node:events';
import {fileURLToPath} from 'node:url';
import {each, Scheduler} from 'superqueue';
import {sharedBudget} from 'superqueue/budget';
import {remote, serve} from 'superqueue/remote';
import {RedisServer} from './redis-server.js';
import {CONCURRENCY, median, range, sumOfWork, work} from './support.mjs';

const script = fileURLToPath(import.meta.url);
const [role, trialName, port] = process.argv.slice(2);
const connection = {host: '127.0.0.1', port: Number(port)};

type Call = (n: number) => Promise<number>;
interface Trial {
  size: number;
  inFlight: number;
  serve?(): unknown;
  caller(): Call;
}

function direct(): Call {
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

const echo = {size: 20_000, inFlight: 200};

const large = (callers: number): Trial => ({
  size: 8000,
  inFlight: 200,
  serve: () =>
    serve('echo', (n: number) => ({n: n + 1, text: 'x'.repeat(10_000)}), {
      connection,
      concurrency: 50,
    }),
  caller() {
    const calls = range(callers).map(() => remote<number, {n: number}>('echo', {connection}));
    return async n => (await calls[n % callers]!(n)).n;
  },
});

/** A sliding window in as few commands as there can be. */
const ONE_START = `
local time = redis.call('TIME')
local oldest = redis.call('LINDEX', KEYS[1], ARGV[1] - 1)
if oldest and oldest + 1000 > time[1] * 1000 then return 0 end
return redis.call('LPUSH', KEYS[1], time[1] * 1000)`;
const limited = {size: 100_000, inFlight: CONCURRENCY};

const trials: Record<string, Trial> = {
  remote: {
    ...echo,
    serve: () => serve('echo', work, {connection, concurrency: 50}),
    caller: () => remote('echo', {connection}),
  },
  BullMQ: {
    ...echo,
    serve: () => new Worker('echo', job => work(job.data.n), {connection, concurrency: 50}),
    caller: direct,
  },
  'eight callers of 10 kB results': large(8),
  'one caller': large(1),
  sharedBudget: {
    ...limited,
    caller() {
      const scheduler = new Scheduler({
        budget: sharedBudget('api', {connection, rateLimit: {limit: 1e9, interval: 1000}}),
      });
      return n => scheduler.add(() => work(n));
    },
  },
  'a script call for each start': {
    ...limited,
    caller() {
      const client = new Redis(connection);
      const loaded = client.script('LOAD', ONE_START) as Promise<string>;
      return async n => ((await client.evalsha(await loaded, 1, 'starts', 1e9)) ? work(n) : NaN);
    },
  },
};

async function measure({size, inFlight, caller}: Trial): Promise<void> {
  const call = caller();
  await Promise.all(range(8).map(call));
  const start = performance.now();
  let total = 0;
  await each(range(size), n => call(n).then(result => (total += result)), inFlight);
  if (total !== sumOfWork(size)) throw new Error('Wrong results');
  console.log(JSON.stringify(size / ((performance.now() - start) / 1000)));
  process.exit();
}

async function run(name: string): Promise<number> {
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
  trials[trialName!]!.serve?.();
  process.send!('started');
} else if (role === 'call') {
  await measure(trials[trialName!]!);
} else {
  const names = Object.keys(trials);
  const rates = names.map((): number[] => []);
  for (let round = 0; round < Number(role ?? 5); round++) {
    for (const [i, name] of names.entries()) rates[i]!.push(await run(name));
  }
  for (let i = 0; i < names.length; i += 2) {
    const [ours, theirs] = [median(rates[i]!), median(rates[i + 1]!)];
    console.log(
      `${names[i]} ${Math.round(ours)} a second, ${names[i + 1]} ${Math.round(theirs)}: ${(ours / theirs).toFixed(2)}×`,
    );
  }
}
