// Ten million tasks and ten million values on one long-lived scheduler and signal, with ever new
// keys and ids, retries, timeouts and aborts. The heap must stay flat.

import assert from 'node:assert/strict';
import {getEventListeners} from 'node:events';
import {each, Scheduler, Superqueue} from '../../src';

const COUNT = Number(process.argv[2]);
const SAMPLES = 20;
const {signal} = new AbortController();
const scheduler = new Scheduler({
  concurrency: 500,
  timeout: 60_000,
  retries: 1,
  rateLimit: {limit: 1e5, interval: 10},
});
const flaky = new Error('flaky');
let [heaps, done] = [[], 0];

function count() {
  if (++done % (COUNT / SAMPLES) > 0) return;
  globalThis.gc();
  heaps.push(process.memoryUsage().heapUsed / 2 ** 20);
}

function report(what) {
  assert.equal(done, COUNT);
  const later = heaps.slice(2, -1); // Past the warm-up, and before the work has drained.
  const [least, most] = [Math.min(...later), Math.max(...later)];
  console.log(`${COUNT} ${what}: heap between ${least.toFixed(1)} and ${most.toFixed(1)} MB`);
  assert.ok(most - least < 3, `the heap is not flat: ${heaps.map(Math.round)}`);
  assert.ok(scheduler.isIdle && getEventListeners(signal, 'abort').length === 0);
  [heaps, done] = [[], 0];
}

const work = (n, {attempt}) => (n % 10 === 0 && attempt === 1 ? Promise.reject(flaky) : n);

function* numbers() {
  for (let n = 0; n < COUNT; n++) yield n;
}

function task(n) {
  const hangs = n % 500 < 2;
  const result = scheduler.add(context => (hangs ? new Promise(() => {}) : work(n, context)), {
    id: `task ${n}`,
    key: n >> 2,
    priority: n % 1000,
    dedupe: true,
    signal,
    maxWait: 60_000,
    timeout: hangs ? 1 : undefined,
    retryDelay: n % 100 === 0 ? 1 : 0,
  });
  if (n % 500 === 1) scheduler.cancel(`task ${n}`);
  return result.then(count, count);
}

(async () => {
  await each(numbers(), task, 1000);
  report('tasks');

  const [even, odd] = Superqueue.from(numbers(), {signal})
    .upipe(work, {scheduler, key: n => n >> 1})
    .split(n => [n, n % 2]);
  await Superqueue.merge(even.opipe(work, {retries: 1, timeout: 60_000}), odd)
    .batch(64, {idleMs: 5, maxWaitMs: 50})
    .flat()
    .consume(count);
  report('values');
})();
