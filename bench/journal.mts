// A journaled stage over small values, fresh and then replayed. Prints the values a second of each, and
// the resident megabytes after a fifth of the first pass, at its end, and at most.

import {mkdtempSync, rmSync} from 'node:fs';
import {tmpdir} from 'node:os';
import {join} from 'node:path';
import {Superqueue} from 'superqueue';
import {openJournal} from 'superqueue/journal';
import {CONCURRENCY as concurrency, sumOfWork, work} from './support.mjs';

const size = Number(process.argv[2]);
const folder = mkdtempSync(join(tmpdir(), 'superqueue-'));
const megabytes: number[] = [];

async function pass(): Promise<number> {
  const start = performance.now();
  await using journal = await openJournal(join(folder, 'run.db'));
  let [total, count] = [0, 0];
  const results = Superqueue.from(Array(size).keys()).upipe(async n => ({n: await work(n)}), {
    journal,
    name: 'work',
    id: n => n,
    concurrency,
  });
  for await (const {n} of results) {
    total += n;
    if (++count % (size / 10) === 0) megabytes.push(process.memoryUsage.rss() / 1e6);
  }
  if (total !== sumOfWork(size)) throw new Error('Wrong results');
  return (size * 1000) / (performance.now() - start);
}

try {
  const rates = [await pass(), await pass()];
  console.log(JSON.stringify([...rates, megabytes[1], megabytes[9], Math.max(...megabytes)]));
} finally {
  rmSync(folder, {recursive: true});
}
