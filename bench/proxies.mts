// npm run bench:proxies
//
// Real jobs on a real clock, against nginx and HAProxy. Each job has servers of its own. The jobs of one
// proxy run side by side, since they mostly wait.

import PQueue from 'p-queue-9';
import pRetry from 'p-retry';
import {Scheduler} from 'superqueue';
import {ensureOk, httpOptions} from 'superqueue/http';
import {
  type Backend,
  BACKENDS,
  isHopeless,
  PROXIES,
  type Proxy,
  SLOW_PROXIES,
  startServers,
} from './proxies/servers.js';
import {header, range, row} from './support.mjs';

const TASKS = 2400;
const SLOW_TASKS = 40;
const CUT_OFF_MS = 900_000;

type Submit = (call: () => Promise<unknown>, signal: AbortSignal) => Promise<unknown>;

const clients: Record<string, (proxy: Proxy) => Submit> = {
  'superqueue, told nothing'() {
    const scheduler = new Scheduler({...httpOptions(), concurrency: 100, timeout: 30_000});
    return (call, signal) => scheduler.add(call, {signal});
  },
  'p-queue with p-retry, told the limit'({told}) {
    const queue = new PQueue({concurrency: 100, ...told});
    const delays = {retries: 8, minTimeout: 100, maxTimeout: 30_000, randomize: true};
    return (call, signal) => {
      let priority = 0; // Retries go first, as ours do.
      const own = AbortSignal.any([signal]);
      return pRetry(() => queue.add(call, {priority: priority++, signal: own}), {
        ...delays,
        signal: own,
      });
    };
  },
};

async function job(
  proxy: Proxy,
  backend: Backend,
  submit: Submit,
  tasks: number,
): Promise<{text: string; lost: number}> {
  const {origin, stop} = await startServers(proxy, backend);
  const over = new AbortController();
  const cutOff = setTimeout(() => over.abort(), CUT_OFF_MS);
  let [attempts, refused, lost] = [0, 0, 0];
  async function call(task: number): Promise<void> {
    attempts++;
    const response = await fetch(`${origin}/${task}`);
    const isFromLimiter = response.status === proxy.refusal && !response.headers.has('x-backend');
    if (isFromLimiter) refused++;
    if ((await (await ensureOk(response)).text()) !== `/${task}`) throw new Error('Wrong answer');
  }
  const start = performance.now();
  await Promise.all(
    range(tasks).map(task => {
      const isGood = !isHopeless(backend, task);
      const done = submit(() => call(task), over.signal).catch(() => isGood && lost++);
      return isGood && done;
    }),
  );
  const seconds = Math.round((performance.now() - start) / 1000);
  clearTimeout(cutOff);
  over.abort();
  await stop();
  return {text: `${seconds} s, ${((100 * refused) / attempts).toFixed(1)}%, ${lost}`, lost};
}

async function race(
  name: string,
  proxy: Proxy,
  backend: Backend,
  tasks: number,
): Promise<string[]> {
  const results = await Promise.all(
    Object.values(clients).map(make => job(proxy, backend, make(proxy), tasks)),
  );
  if (results[0]!.lost > 0) process.exitCode = 1;
  return [name, backend, ...results.map(({text}) => text)];
}

header(
  `${TASKS} tasks, or ${SLOW_TASKS} at 15 a minute: time to the last good one, attempts refused, good tasks lost`,
  'Limiter',
  'Backend',
  ...Object.keys(clients),
);
const slow = Object.entries(SLOW_PROXIES).map(each => race(...each, 'healthy', SLOW_TASKS));
for (const each of Object.entries(PROXIES)) {
  const rows = await Promise.all(BACKENDS.map(backend => race(...each, backend, TASKS)));
  for (const cells of rows) row(...cells);
}
for (const cells of await Promise.all(slow)) row(...cells);
