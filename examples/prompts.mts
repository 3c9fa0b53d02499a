// Sends 2,000 prompts through the openai SDK. Kill it and run it again: it pays for none twice.
//
//   prompts.mjs [JOURNAL]

import OpenAI from 'openai';
import {type AttemptContext, Scheduler, showProgress, Superqueue} from 'superqueue';
import {httpOptions} from 'superqueue/http';
import {openJournal} from 'superqueue/journal';
import {LIMITS, startFakeOpenAi} from './fake-openai.mjs';

const MAX_TOKENS = 200;
const prompts = Array.from({length: 2000}, (_, n) => ({
  id: n,
  text: `Tell me about the number ${n}`,
}));
type Prompt = (typeof prompts)[number];

const server = await startFakeOpenAi();
const openai = new OpenAI({baseURL: server.baseURL, apiKey: 'none', maxRetries: 0});
const scheduler = new Scheduler({
  ...httpOptions(),
  concurrency: 100,
  timeout: 30_000,
  rateLimit: [
    {limit: LIMITS.requests, interval: 1000, burst: 20},
    {limit: LIMITS.tokens, interval: 1000, unit: 'tokens'},
  ],
});

async function ask({text}: Prompt, {signal, setCost}: AttemptContext): Promise<string | null> {
  const messages = [{role: 'user' as const, content: text}];
  const reply = await openai.chat.completions.create(
    {model: 'any', messages, max_completion_tokens: MAX_TOKENS},
    {signal},
  );
  setCost({tokens: reply.usage!.total_tokens});
  return reply.choices[0]!.message.content;
}

await using journal = await openJournal(process.argv[2] ?? 'build/prompts.db');
const answers = Superqueue.from(prompts).opipe(ask, {
  scheduler,
  journal,
  name: 'ask',
  id: prompt => prompt.id,
  cost: prompt => ({tokens: prompt.text.length + MAX_TOKENS}),
});

const stopProgress = showProgress(answers, {total: prompts.length});
const all = await answers.collect().finally(stopProgress);
server.close();
console.log(
  `Answers: ${new Set(all).size}, of which ${answers.snapshot()[1]!.replayed} were not paid for again`,
);
console.log('Server:', JSON.stringify(server.counts));
