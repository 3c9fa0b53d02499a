// A loopback stand-in for OpenAI's chat completions, for prompts.mts. It limits requests and tokens.

import {once} from 'node:events';
import {createServer} from 'node:http';
import type {AddressInfo} from 'node:net';
import {json} from 'node:stream/consumers';

export interface FakeOpenAi {
  baseURL: string;
  counts: {paid: number; refused: number};
  close(): void;
}

/** Each a second. */
export const LIMITS = {requests: 400, tokens: 12_000};

export async function startFakeOpenAi(): Promise<FakeOpenAi> {
  const counts = {paid: 0, refused: 0};
  let recent: {at: number; tokens: number}[] = [];

  const server = createServer(async (request, response) => {
    const body = (await json(request).catch(() => undefined)) as
      {messages: {content: string}[]} | undefined;
    if (body === undefined) return;
    const {content} = body.messages[0]!;
    const tokens = content.length + 5;
    const at = performance.now();
    recent = recent.filter(each => each.at > at - 1000);
    response.setHeader('content-type', 'application/json');
    if (
      recent.length >= LIMITS.requests ||
      recent.reduce((sum, each) => sum + each.tokens, tokens) > LIMITS.tokens
    ) {
      counts.refused++;
      response.writeHead(429, {'retry-after-ms': Math.ceil(recent[0]!.at + 1000 - at)});
      return void response.end('{"error": {"code": "rate_limit_exceeded"}}');
    }
    recent.push({at, tokens});
    counts.paid++;
    const reply = {
      choices: [{message: {content: content.toUpperCase()}}],
      usage: {total_tokens: tokens},
    };
    setTimeout(() => response.end(JSON.stringify(reply)), 20);
  }).listen(0, '127.0.0.1');

  await once(server, 'listening');
  return {
    baseURL: `http://127.0.0.1:${(server.address() as AddressInfo).port}/v1`,
    counts,
    close: () => server.close().closeAllConnections(),
  };
}
