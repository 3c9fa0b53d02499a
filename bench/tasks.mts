// Workloads of one-off tasks.

import async from 'async';
import fastq from 'fastq';
import pLimit from 'p-limit';
import PQueue10 from 'p-queue-10';
import PQueue9 from 'p-queue-9';
import {setMaxListeners} from 'node:events';
import {Scheduler, type SchedulerOptions} from 'superqueue';
import Adapter from 'superqueue/p-queue';
import {
  CONCURRENCY as concurrency,
  mapValues,
  randomInts,
  range,
  sum,
  sumOfWork,
  work,
  type Workload,
} from './support.mjs';

interface Options {
  priority?: number;
  timeout?: number;
  signal?: AbortSignal;
}
interface Adds {
  add(fn: () => Promise<number>, options?: Options): Promise<number>;
}

const withAdd: Record<string, () => Adds> = {
  superqueue: () => new Scheduler({concurrency}),
  'p-queue 9': () => new PQueue9({concurrency}),
  'p-queue 10': () => new PQueue10({concurrency}),
};

type Submit = (n: number) => Promise<number>;
const submitTo =
  (queue: Adds): Submit =>
  n =>
    queue.add(() => work(n));

export const submitters: Record<string, () => Submit> = {
  ...mapValues(withAdd, make => () => submitTo(make())),
  'superqueue/p-queue': () => submitTo(new Adapter({concurrency})),
  fastq() {
    const queue = fastq.promise(work, concurrency);
    return n => queue.push(n);
  },
  'p-limit'() {
    const limit = pLimit(concurrency);
    return n => limit(() => work(n));
  },
};

const PRODUCERS = 64;

const steadily = (all: Record<string, () => Submit>): Workload => ({
  size: 640_000,
  expected: sumOfWork,
  contestants: mapValues(all, make => (size: number) => {
    const submit = make();
    async function produce(first: number): Promise<number> {
      let total = 0;
      for (let n = first; n < size; n += PRODUCERS) total += await submit(n);
      return total;
    }
    return async () => sum(await Promise.all(range(PRODUCERS).map(produce)));
  }),
});

const steadyWith = (options: SchedulerOptions): Workload =>
  steadily({
    superqueue: () => submitTo(new Scheduler({concurrency, ...options})),
    'plain steady': submitters['superqueue']!,
  });

export const steady = steadily(submitters);
export const withTimeout = steadyWith({timeout: 60_000});
export const withLimits = steadyWith({
  timeout: 60_000,
  retries: 3,
  rateLimit: {limit: 1e9, interval: 1000},
});

const KEYS = 1000;

/** Steady, one at a time for each of many keys. With p-queue that takes a queue for each, feeding one for all. */
export const keyed = steadily({
  superqueue() {
    const scheduler = new Scheduler({concurrency});
    return n => scheduler.add(() => work(n), {key: n % KEYS});
  },
  'p-queue 9'() {
    const all = new PQueue9({concurrency});
    const queues = range(KEYS).map(() => new PQueue9({concurrency: 1}));
    return n => queues[n % KEYS]!.add(() => all.add(() => work(n)));
  },
});

/** Steady, with tasks that read their signal, as any that calls `fetch` does. The others make a controller for each. */
export const signalled: Workload = {
  ...steadily({
    superqueue() {
      const scheduler = new Scheduler({concurrency, timeout: 60_000});
      return n => scheduler.add(({signal}) => work(signal.aborted ? NaN : n));
    },
    'p-queue 9'() {
      const queue = new PQueue9({concurrency, timeout: 60_000});
      return n => queue.add(() => work(new AbortController().signal.aborted ? NaN : n));
    },
  }),
  size: 128_000,
};

export const burst: Workload = {
  size: 200_000,
  expected: sumOfWork,
  contestants: mapValues(submitters, make => (size: number) => {
    const submit = make();
    const items = range(size);
    return async () => sum(await Promise.all(items.map(n => submit(n))));
  }),
};

export const priority: Workload = {
  size: 100_000,
  expected: sumOfWork,
  contestants: {
    ...mapValues(withAdd, make => (size: number) => {
      const queue = make();
      const priorities = randomInts(size, 1000);
      return async () =>
        sum(
          await Promise.all(priorities.map((priority, n) => queue.add(() => work(n), {priority}))),
        );
    }),
    async(size) {
      const queue = async.priorityQueue<number>(work, concurrency) as unknown as {
        pushAsync(n: number, priority: number): Promise<number>;
      };
      const priorities = randomInts(size, 1000);
      return async () =>
        sum(await Promise.all(priorities.map((priority, n) => queue.pushAsync(n, priority))));
    },
    'async with callbacks'(size) {
      const queue = async.priorityQueue<number>(work, concurrency);
      const priorities = randomInts(size, 1000);
      return async () => {
        let total = 0;
        const done = (_: unknown, result?: number): void => void (total += result!);
        priorities.forEach((priority, n) => queue.push<number>(n, priority, done));
        await queue.drain();
        return total;
      };
    },
  },
};

export const guarded: Workload = {
  size: 20_000,
  expected: sumOfWork,
  contestants: mapValues(withAdd, make => (size: number) => {
    const queue = make();
    const {signal} = new AbortController();
    setMaxListeners(0, signal);
    const items = range(size);
    return async () =>
      sum(await Promise.all(items.map(n => queue.add(() => work(n), {timeout: 60_000, signal}))));
  }),
};

/** One operation on every task of a long line, in random order; only the operations are timed. */
const onLongLine = (
  operate: (queue: Scheduler, n: number, controller: AbortController, random: number) => void,
): Workload => ({
  size: 20_000,
  expected: size => size,
  contestants: {
    superqueue(size) {
      const queue = new Scheduler({concurrency, autoStart: false});
      const controllers = range(size).map(() => new AbortController());
      const random = randomInts(size, 1000);
      for (const [n, {signal}] of controllers.entries()) {
        void queue.add(() => work(n), {id: String(n), priority: random[n], signal});
      }
      const order = range(size).sort((a, b) => random[a]! - random[b]!);
      return async () => {
        for (const n of order) operate(queue, n, controllers[n]!, random[size - 1 - n]!);
        return operate === reprioritise ? queue.size : size - queue.size;
      };
    },
  },
});

const reprioritise = (queue: Scheduler, n: number, _: unknown, random: number): void =>
  queue.setPriority(String(n), random);

export const abort = onLongLine((_, __, controller) => controller.abort());
export const cancel = onLongLine((queue, n) => queue.cancel(String(n)));
export const setPriority = onLongLine(reprioritise);
