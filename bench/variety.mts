// Uses a library the way an application does, with many callbacks, options and operators, so that
// the measurement after it does not profit from call sites that have seen only one of each.

import async from 'async';
import fastq from 'fastq';
import pLimit from 'p-limit';
import pMap from 'p-map';
import PQueue10 from 'p-queue-10';
import PQueue9 from 'p-queue-9';
import * as rx from 'rxjs';
import * as si from 'streaming-iterables';
import {each, filter, map, Scheduler, Superqueue} from 'superqueue';
import Adapter from 'superqueue/p-queue';
import {range} from './support.mjs';

const items = range(300);
const callbacks: ((n: number) => unknown)[] = [
  n => n,
  n => String(n),
  n => [n],
  async n => ({n}),
  async n => n / 3,
  async n => (await n) > 1,
  n => Promise.resolve(n).then(String),
  n => ({then: (resolve: (n: number) => void) => resolve(n)}),
];

interface Adds {
  add(fn: () => unknown, options?: object): Promise<unknown>;
}

function addVariously(queue: Adds, fn: (n: number) => unknown): Promise<unknown> {
  const {signal} = new AbortController();
  const options = (n: number): object | undefined =>
    [
      undefined,
      {priority: n % 7},
      {timeout: 60_000},
      {id: `task ${n}`, priority: 0.5},
      n < 40 ? {signal} : {key: n % 5},
      {retries: 1, cost: 2},
    ][n % 6];
  const task = (n: number) => (): unknown => (n % 50 === 5 ? Promise.reject(new Error()) : fn(n));
  return Promise.allSettled(items.map(n => queue.add(task(n), options(n))));
}

const windowed = {concurrency: 4, interval: 1, intervalCap: 1e6};

const uses: Record<string, (fn: (n: number) => unknown) => Promise<unknown>> = {
  async superqueue(fn) {
    const scheduler = new Scheduler({concurrency: 4, rateLimit: {limit: 1e6, interval: 1}});
    await addVariously(
      scheduler.on('error', () => {}),
      fn,
    );
    await addVariously(new Scheduler({concurrency: 3}), fn);
    await Promise.all([
      map(items, fn, 4),
      filter(new Set(items), fn),
      each(items, fn, {scheduler}),
    ]);
    const [even, odd] = Superqueue.from(items).split(n => [n, n % 2 ? 1 : 0]);
    const [first, second] = odd.opipe(fn, {timeout: 60_000}).clone();
    const merged = Superqueue.merge(even.upipe(fn, {scheduler, key: n => n % 3}), first, second);
    for await (const value of merged.batch(7).flat().pipe(String).take(400)) void value;
    await Superqueue.fromArray(items).pipe(fn).collect();
    await Superqueue.fromArray(items).consume(fn);
  },
  'superqueue/p-queue': fn => addVariously(new Adapter(windowed), fn),
  'p-queue 9': fn => addVariously(new PQueue9(windowed), fn),
  'p-queue 10': fn => addVariously(new PQueue10(windowed), fn),
  fastq(fn) {
    const queue = fastq.promise(async (n: number) => fn(n), 4);
    return Promise.all(items.map(n => queue.push(n)));
  },
  'p-limit': fn => pLimit(4).map(items, fn),
  'p-map': fn => pMap(items, fn, {concurrency: 4}),
  async: fn => async.mapLimit(items, 4, async (n: number) => fn(n)),
  'streaming-iterables': fn => si.consume(si.batch(7, si.transform(4, fn, items))),
  RxJS: fn => rx.lastValueFrom(rx.from(items).pipe(rx.mergeMap(async n => fn(n), 4))),
};

export async function useVariously(contestant: string): Promise<void> {
  for (let round = 0; round < 5; round++) {
    for (const fn of callbacks) await uses[contestant]?.(fn);
  }
}
