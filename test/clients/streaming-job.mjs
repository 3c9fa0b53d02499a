// streaming-job.mjs SDK ORIGIN JOURNAL [ENDING AFTER_MS]: asks 30 prompts, and prints the answers that it got.
import {Scheduler, Superqueue} from 'superqueue';
import {isTransient} from 'superqueue/http';
import {openJournal} from 'superqueue/journal';
import {sdks} from './sdks.mjs';

const [sdk, origin, path, ending, afterMs] = process.argv.slice(2);
const ask = sdks[sdk](origin);
const journal = await openJournal(path);
const scheduler = new Scheduler({
  concurrency: 5,
  timeout: ending ? 150 : 5000,
  retries: 1,
  retryIf: isTransient,
});
const prompts = Array.from({length: 30}, (_, n) => `p${n}`);
const queue = Superqueue.from(prompts).opipe((prompt, {signal}) => ask(prompt, signal), {
  scheduler,
  journal,
  name: 'ask',
  id: prompt => prompt,
});

let isTimeToBreak = false;
const endings = {
  break: () => (isTimeToBreak = true),
  cancel: () => queue.cancel(),
  stop: () => queue.stop(),
  kill: () => process.kill(process.pid, 'SIGKILL'),
  failure() {},
};
if (ending) scheduler.once('completed', () => setTimeout(endings[ending], Number(afterMs)));
try {
  for await (const answer of queue) {
    console.log(answer);
    if (isTimeToBreak) break;
  }
} catch (error) {
  if (!ending) throw error;
}
await journal.close();
