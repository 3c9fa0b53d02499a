// Sends 2,000 prompts through the openai SDK, and is told no limit. Stop or kill it and run it again:
// it goes on where it was.
//
//   prompts.mjs [JOURNAL] [MILLISECONDS FOR A CALL]

import OpenAI from 'openai';
import {type AttemptContext, Scheduler, showProgress, Superqueue} from 'superqueue';
import {httpOptions, observeLimits} from 'superqueue/http';
import {openJournal} from 'superqueue/journal';
import {startFakeOpenAi} from './fake-openai.mjs';

const prompts = Array.from({length: 2000}, (_, id) => ({
  id,
  text: `Tell me about the number ${id}`,
}));
type Prompt = (typeof prompts)[number];

const server = await startFakeOpenAi(Number(process.argv[3] ?? 20));
const openai = new OpenAI({baseURL: server.baseURL, apiKey: 'none', maxRetries: 0});
// The stage has the scheduler, so that `stop()` reaches the calls that wait for the limit.
const scheduler = new Scheduler({...httpOptions(), concurrency: 100, timeout: 30_000});

async function ask({text}: Prompt, context: AttemptContext): Promise<string | null> {
  const {data, response} = await openai.chat.completions
    .create({model: 'any', messages: [{role: 'user', content: text}]}, {signal: context.signal})
    .withResponse();
  observeLimits(response, context);
  return data.choices[0]!.message.content;
}

const journal = await openJournal(process.argv[2] ?? 'build/prompts.db');
const failures: string[] = [];
const answers = Superqueue.from(prompts).upipe(ask, {
  scheduler,
  journal,
  name: 'ask',
  id: prompt => prompt.id,
  onError: (error, {id}) => failures.push(`Prompt ${id} failed: ${error.message}`),
});

// With this listener gone, a second Ctrl-C ends the process at once.
process.once('SIGINT', () => {
  console.error('Finishing the calls under way. Press Ctrl-C again to quit now.');
  answers.stop();
});

const stopProgress = showProgress(answers, {total: prompts.length});
await answers.discard().finally(stopProgress);
server.close();

const done = await Superqueue.from(journal.results('ask')).reduce(count => count + 1, 0);
await journal.close();
for (const failure of failures) console.error(failure);
console.log(
  `Done: ${done}, failed: ${failures.length}, left: ${prompts.length - done - failures.length}`,
);
console.log('Server:', JSON.stringify(server.counts));
