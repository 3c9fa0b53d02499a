// Each SDK's streamed answer as a function of a prompt. `fetch` is the one option that differs from its manual.
import {createOpenAI} from '@ai-sdk/openai';
import Anthropic from '@anthropic-ai/sdk';
import {streamText} from 'ai';
import OpenAI from 'openai-7';

export async function join(chunks, textOf = text => text) {
  let answer = '';
  for await (const chunk of await chunks) answer += textOf(chunk) ?? '';
  return answer;
}

export const provider = (origin, fetch) =>
  createOpenAI({baseURL: `${origin}/v1`, apiKey: 'none', fetch});
const request = content => ({
  model: 'm',
  max_tokens: 9,
  stream: true,
  messages: [{role: 'user', content}],
});

export const sdks = {
  openai(origin, options) {
    const {chat} = new OpenAI({baseURL: `${origin}/v1`, apiKey: 'none', maxRetries: 0, ...options});
    return (prompt, signal) =>
      join(
        chat.completions.create(request(prompt), {signal}),
        chunk => chunk.choices[0].delta.content,
      );
  },
  anthropic(origin, options) {
    const {messages} = new Anthropic({baseURL: origin, apiKey: 'none', maxRetries: 0, ...options});
    return (prompt, signal) =>
      join(messages.create(request(prompt), {signal}), event => event.delta?.text);
  },
  ai(origin, options) {
    const model = provider(origin, options?.fetch).chat('m');
    return (prompt, abortSignal) =>
      join(
        streamText({model, prompt, abortSignal, maxRetries: 0, onError() {}}).fullStream,
        part => {
          if (part.type === 'error') throw part.error;
          return part.type === 'text-delta' ? part.text : '';
        },
      );
  },
};
