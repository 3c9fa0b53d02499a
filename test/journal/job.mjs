// job.mjs JOURNAL CALLS SIZE [PADDING]: a pipeline that notes each call in the file CALLS, and prints its output.
import {appendFileSync} from 'node:fs';
import {setTimeout as sleep} from 'node:timers/promises';
import {Superqueue} from 'superqueue';
import {openJournal} from 'superqueue/journal';

const [path, calls, size, padding = 0] = process.argv.slice(2);
const journal = await openJournal(path);
process.send?.('open');

async function work(n, {attempt}) {
  if (n % 17 === 0 && attempt === 1) throw new Error('flaky');
  appendFileSync(calls, `${n}\n`);
  await sleep(n % 5);
  return n % 3 ? {n, text: 'x'.repeat(padding)} : new Map([[n, BigInt(n)]]);
}

const output = Superqueue.from(Array(Number(size)).keys())
  .opipe(work, {journal, name: 'work', id: n => n, concurrency: 4, retries: 1})
  .pipe(result => result.n ?? `${[...result]}`);
console.log(await output.collect().then(String, error => `${error.code} ${error.message}`));
await journal.close();
process.disconnect?.();
