// Workloads of maps and pipelines.

import async from 'async';
import {Readable} from 'node:stream';
import pMap, {pMapIterable} from 'p-map';
import PQueue9 from 'p-queue-9';
import pRetry from 'p-retry';
import * as rx from 'rxjs';
import * as si from 'streaming-iterables';
import {map as ourMap, Scheduler, Superqueue} from 'superqueue';
import * as http from 'superqueue/http';
import {
  CONCURRENCY as concurrency,
  type Contestant,
  mapValues,
  range,
  sum,
  sumOfWork,
  work,
  type Workload,
} from './support.mjs';

/** Runs `worker` in as many copies as the concurrency allows. */
const pool = (worker: () => Promise<void>): Promise<unknown> =>
  Promise.all(range(concurrency).map(worker));

const mappers: Record<string, (items: number[]) => Promise<number[]>> = {
  superqueue: items => ourMap(items, work, {concurrency}),
  'p-map': items => pMap(items, work, {concurrency}),
  async: items => async.mapLimit<number, number>(items, concurrency, work),
  async 'bare loop'(items) {
    const results = new Array<number>(items.length);
    let next = 0;
    await pool(async () => {
      for (let i = next++; i < items.length; i = next++) results[i] = await work(items[i]!);
    });
    return results;
  },
};

export const map: Workload = {
  size: 1_000_000,
  expected: sumOfWork,
  contestants: mapValues(mappers, run => (size: number) => {
    const items = range(size);
    return async () => sum(await run(items));
  }),
};

const BATCH = 50;
const double = (n: number): number => n * 2;
const workOnBatch = async (batch: number[]): Promise<number[]> => batch;
type Sink = (n: number) => Promise<void> | void;

async function* inBatches(source: AsyncIterable<number>): AsyncGenerator<number[]> {
  let batch: number[] = [];
  for await (const n of source) {
    if (batch.push(n) < BATCH) continue;
    yield batch;
    batch = [];
  }
  if (batch.length > 0) yield batch;
}

const pipelines: Record<string, (items: number[], sink: Sink) => Promise<unknown>> = {
  superqueue: (items, sink) =>
    Superqueue.from(items)
      .pipe(double)
      .upipe(work, concurrency)
      .batch(BATCH)
      .upipe(workOnBatch, concurrency)
      .flat()
      .consume(sink, concurrency),
  'streaming-iterables'(items, sink) {
    const worked = si.transform(concurrency, work, si.map(double, items));
    const batches = si.transform(concurrency, workOnBatch, si.batch(BATCH, worked));
    return si.consume(si.transform(concurrency, sink, si.flatten<number>(batches)));
  },
  Readable: (items, sink) =>
    Readable.from(inBatches(Readable.from(items).map(double).map(work, {concurrency})))
      .map(workOnBatch, {concurrency})
      .flatMap((batch: number[]) => batch)
      .forEach(sink, {concurrency}),
  RxJS: (items, sink) =>
    rx.lastValueFrom(
      rx.from(items).pipe(
        rx.map(double),
        rx.mergeMap(work, concurrency),
        rx.bufferCount(BATCH),
        rx.mergeMap(workOnBatch, concurrency),
        rx.mergeAll(),
        rx.mergeMap(n => sink(n) as Promise<void>, concurrency),
      ),
    ),
  'bare loop'(items, sink) {
    let next = 0;
    return pool(async () => {
      while (next < items.length) {
        const batch: number[] = [];
        while (batch.length < BATCH && next < items.length) {
          batch.push(await work(double(items[next++]!)));
        }
        for (const n of await workOnBatch(batch)) await sink(n);
      }
    });
  },
};

export const pipeline: Workload = {
  size: 1_000_000,
  expected: size => size * size,
  contestants: mapValues(pipelines, (run): Contestant => size => {
    const items = range(size);
    return async () => {
      let total = 0;
      await run(items, async n => void (total += n));
      return total;
    };
  }),
  smaller: {RxJS: 100_000},
};

/** The same pipeline, ending in a callback that is not async. */
export const synchronous: Workload = {
  ...pipeline,
  contestants: mapValues(
    {
      superqueue: pipelines['superqueue']!,
      'streaming-iterables'(items: number[], sink: Sink) {
        const worked = si.transform(concurrency, work, si.map(double, items));
        const batches = si.transform(concurrency, workOnBatch, si.batch(BATCH, worked));
        return si.consume(si.tap(sink, si.flatten<number>(batches)));
      },
    },
    (run): Contestant =>
      size => {
        const items = range(size);
        return async () => {
          let total = 0;
          await run(items, n => void (total += n));
          return total;
        };
      },
  ),
};

async function* generate(size: number): AsyncGenerator<number> {
  for (let n = 0; n < size; n++) yield n;
}

function readable(size: number): Readable {
  let n = 0;
  return new Readable({
    objectMode: true,
    read() {
      while (this.push(n < size ? n++ : null));
    },
  });
}

async function total(values: AsyncIterable<number>): Promise<number> {
  let all = 0;
  for await (const n of values) all += n;
  return all;
}

/** A source through one concurrent stage into `for await`. */
const through = (source: (size: number) => AsyncIterable<number>): Workload => ({
  size: 500_000,
  expected: sumOfWork,
  contestants: {
    superqueue: size => () => total(Superqueue.from(source(size)).upipe(work, concurrency)),
    'streaming-iterables': size => () => total(si.transform(concurrency, work, source(size))),
  },
});

export const asyncSource = through(generate);
export const nodeReadable = through(readable);

export const asyncMap: Workload = {
  size: 500_000,
  expected: sumOfWork,
  contestants: {
    superqueue: size => () => ourMap(generate(size), work, {concurrency}).then(sum),
    'p-map': size => () => pMap(generate(size), work, {concurrency}).then(sum),
  },
};

const FIVE = range(5);

/** Many short calls, one after another. An item is a whole call. */
const short = (ours: () => Promise<number[]>): Workload => ({
  size: 50_000,
  expected: size => size * sumOfWork(FIVE.length),
  contestants: mapValues(
    {superqueue: ours, 'p-map': () => pMap(FIVE, work, {concurrency: 2})},
    call => (size: number) => async () => {
      let all = 0;
      for (let i = 0; i < size; i++) all += sum(await call());
      return all;
    },
  ),
});

export const smallMaps = short(() => ourMap(FIVE, work, {concurrency: 2}));
export const smallPipelines = short(() => Superqueue.from(FIVE).upipe(work, 2).collect());

/** A stage with all that a job against an API has, on a server that never refuses. */
export const paced: Workload = {
  size: 100_000,
  expected: sumOfWork,
  contestants: {
    superqueue(size) {
      const scheduler = new Scheduler({...http.httpOptions(), concurrency, timeout: 30_000});
      return () => Superqueue.from(range(size)).upipe(work, {scheduler}).collect().then(sum);
    },
    'p-queue 9 with p-retry'(size) {
      const queue = new PQueue9({concurrency, timeout: 30_000});
      return async () => {
        const results: Promise<number>[] = [];
        for (let n = 0; n < size; n++) {
          // As its manual has it for backpressure.
          if (queue.size >= 100) await queue.onSizeLessThan(50);
          results.push(queue.add(() => pRetry(() => work(n), {retries: 8})));
        }
        return sum(await Promise.all(results));
      };
    },
  },
};

/** In order, from an async generator. */
export const ordered: Workload = {
  size: 500_000,
  expected: sumOfWork,
  contestants: {
    superqueue: size => () => total(Superqueue.from(generate(size)).opipe(work, concurrency)),
    'p-map': size => () => total(pMapIterable(generate(size), work, {concurrency})),
    'streaming-iterables': size => () => total(si.parallelMap(concurrency, work, generate(size))),
  },
};
