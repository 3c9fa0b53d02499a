// A loopback stand-in for OpenAI's chat completions, for prompts.mts. It limits requests and tokens,
// says so on every reply, and refuses a few prompts for good.

import {once} from 'node:events';
import {createServer} from 'node:http';
import type {AddressInfo} from 'node:net';
import {json} from 'node:stream/consumers';

export interface FakeOpenAi {
  baseURL: string;
  counts: {paid: number; refused: number};
  close(): void;
}

/** Buckets that refill in a second. */
const LIMITS = {requests: 400, tokens: 12_000};
const UNITS = ['requests', 'tokens'] as const;
const FORBIDDEN = / (13|666|1313)$/;

export async function startFakeOpenAi(callMs = 20): Promise<FakeOpenAi> {
  const counts = {paid: 0, refused: 0};
  const left = {...LIMITS};
  let filledAt = performance.now();

  const server = createServer(async (request, response) => {
    const body = (await json(request).catch(() => undefined)) as
      {messages: {content: string}[]} | undefined;
    if (body === undefined) return;
    const {content} = body.messages[0]!;
    const used = {requests: 1, tokens: content.length + 5};
    const seconds = (performance.now() - filledAt) / 1000;
    filledAt += seconds * 1000;
    for (const unit of UNITS)
      left[unit] = Math.min(LIMITS[unit], left[unit] + seconds * LIMITS[unit]);
    const fits = UNITS.every(unit => left[unit] >= used[unit]);
    for (const unit of UNITS) {
      if (fits) left[unit] -= used[unit];
      response.setHeader(`x-ratelimit-limit-${unit}`, LIMITS[unit]);
      response.setHeader(`x-ratelimit-remaining-${unit}`, Math.floor(left[unit]));
      response.setHeader(
        `x-ratelimit-reset-${unit}`,
        `${Math.ceil(1000 * (1 - left[unit] / LIMITS[unit]))}ms`,
      );
    }
    const send = (status: number, reply: object): void =>
      void response
        .writeHead(status, {'content-type': 'application/json'})
        .end(JSON.stringify(reply));

    if (!fits) return (counts.refused++, send(429, {error: {code: 'rate_limit_exceeded'}}));
    if (FORBIDDEN.test(content)) return send(400, {error: {message: 'Not about that number'}});
    counts.paid++;
    setTimeout(send, callMs, 200, {
      choices: [{message: {content: content.toUpperCase()}}],
      usage: {total_tokens: used.tokens},
    });
  }).listen(0, '127.0.0.1');

  await once(server, 'listening');
  return {
    baseURL: `http://127.0.0.1:${(server.address() as AddressInfo).port}/v1`,
    counts,
    close: () => server.close().closeAllConnections(),
  };
}
