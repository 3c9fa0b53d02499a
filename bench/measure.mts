// Takes one measurement in a process of its own and prints it.

import {AsyncLocalStorage} from 'node:async_hooks';
import {type PerformanceEntry, PerformanceObserver} from 'node:perf_hooks';
import {setTimeout as sleep} from 'node:timers/promises';
import {range} from './support.mjs';
import {submitters} from './tasks.mjs';
import {useVariously} from './variety.mjs';
import {workloads} from './workloads.mjs';

export interface Trial {
  workload: string;
  contestant: string;
  /** `time`, `varied` and `context` give ns per item, `delay` ms and `heap` bytes per task. */
  mode: 'time' | 'varied' | 'context' | 'delay' | 'heap';
  scale?: number;
  /** To be run on the build of the last release. */
  isReleased?: boolean;
}

const {workload, contestant, mode, scale = 1} = JSON.parse(process.argv[2]!) as Trial;
const {contestants, expected, smaller, size: fullSize} = workloads[workload]!;
const size = (smaller?.[contestant] ?? fullSize) * scale;

async function time(run = contestants[contestant]!(size)): Promise<number> {
  const start = performance.now();
  const checksum = await run();
  const elapsed = performance.now() - start;
  if (checksum !== expected(size)) throw new Error(`${contestant} got ${workload} wrong`);
  return (elapsed * 1e6) / size;
}

/** The longest wait of a 1 ms interval, less the garbage collection within that wait. */
async function delay(): Promise<number> {
  const run = contestants[contestant]!(size);
  const pauses: PerformanceEntry[] = [];
  const observer = new PerformanceObserver(list => pauses.push(...list.getEntries()));
  observer.observe({entryTypes: ['gc']});
  const ticks = [performance.now()];
  const timer = setInterval(() => ticks.push(performance.now()), 1);
  await time(run);
  ticks.push(performance.now());
  clearInterval(timer);
  await sleep(20);
  observer.disconnect();
  const waits = ticks.slice(1).map((end, i) => {
    const within = pauses.filter(({startTime}) => startTime >= ticks[i]! && startTime < end);
    return within.reduce((wait, pause) => wait - pause.duration, end - ticks[i]!);
  });
  return Math.max(...waits);
}

/** Includes the task's closure and its promise. */
async function heap(): Promise<number> {
  const used = (): number => (globalThis.gc!(), process.memoryUsage().heapUsed);
  const submit = submitters[contestant]!();
  const results: unknown[] = range(size);
  const before = used();
  for (let n = 0; n < size; n++) results[n] = submit(n);
  const bytes = (used() - before) / size;
  await Promise.all(results);
  return bytes;
}

const modes = {
  time: () => time(),
  varied: () => useVariously(contestant).then(() => time()),
  context: () => new AsyncLocalStorage().run({}, () => time()),
  delay,
  heap,
};
await sleep(150); // Loading the peers leaves the compiler's thread busy for a moment.
console.log(JSON.stringify(await modes[mode]()));
