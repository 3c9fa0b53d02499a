// Prints what superqueue/http makes of the real errors of each client, on a loopback server.
import Anthropic from '@anthropic-ai/sdk';
import axios from 'axios';
import {once} from 'node:events';
import {createServer} from 'node:http';
import {setTimeout as sleep} from 'node:timers/promises';
import {Scheduler} from 'superqueue';
import {ensureOk, httpOptions, isTransient, retryAfter} from 'superqueue/http';

// With `current`, the versions that need a later Node than 20.
const names =
  process.argv[2] === 'current' ? ['got-16', 'ky-2', 'openai-7'] : ['got', 'ky', 'openai'];
const [got, ky, OpenAI] = await Promise.all(names.map(async name => (await import(name)).default));

const json = {'content-type': 'application/json'};
const reply = (status, headers, code) => response =>
  response.writeHead(status, {...json, ...headers}).end(JSON.stringify({error: {code}}));
const situations = {
  limited: reply(429, {'retry-after': '2'}),
  overloaded: reply(529),
  github: reply(403, {'x-ratelimit-remaining': '0', 'x-ratelimit-reset': '3'}),
  tomorrow: reply(429, {'retry-after': '86400'}),
  quota: reply(429, {}, 'insufficient_quota'),
  failing: reply(500),
  missing: reply(404),
  reset: response => response.socket.resetAndDestroy(),
  cut: response =>
    response
      .writeHead(200, {...json, 'content-length': 99})
      .write('{', () => response.socket.end()),
  cutAtClose: response =>
    response
      .writeHead(200, {...json, 'content-length': 99, connection: 'close'})
      .write('{', () => response.socket.end()),
  cloudflare: reply(522),
  tooLarge: response =>
    response.writeHead(429, json).end('{"error": {"message": "Request too large for gpt"}}'),
  timeout() {},
  abort() {},
  refused() {},
};

async function listen() {
  const server = createServer((request, response) =>
    situations[request.url.split('/')[1]](response),
  );
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return [server, `http://127.0.0.1:${server.address().port}`];
}
const [server, origin] = await listen();
const [closed, nowhere] = await listen();
closed.close();

const sdk = Client => (baseURL, timeout, signal) =>
  new Client({baseURL, timeout, apiKey: 'none', maxRetries: 0}).models.list(
    ...(Client === OpenAI ? [] : [{}]),
    {signal},
  );
const clients = {
  fetch: (url, timeout, signal) =>
    fetch(url, {signal: signal ?? AbortSignal.timeout(timeout)})
      .then(ensureOk)
      .then(response => response.json()),
  openai: sdk(OpenAI),
  anthropic: sdk(Anthropic),
  axios: (url, timeout, signal) => axios.get(url, {timeout, signal, proxy: false}),
  got: (url, request, signal) => got(url, {timeout: {request}, signal, retry: {limit: 0}}),
  ky: (url, timeout, signal) => ky(url, {timeout, signal, retry: 0}).json(),
};

/** A server that answers like this whenever it has more than two calls. */
async function isSlowedBy(error) {
  if (retryAfter(error) <= 3_600_000) return true;
  const scheduler = new Scheduler({...httpOptions(), retries: 0});
  let busy = 0;
  const call = async () => (busy === 2 ? Promise.reject(error) : (busy++, await sleep(2), busy--));
  let slowed = false;
  scheduler.on('completed', () => {
    const {concurrency, perSecond} = scheduler.snapshot().pace;
    slowed ||= perSecond !== null || concurrency === 2;
  });
  await Promise.allSettled(Array.from({length: 40}, () => scheduler.add(call)));
  return slowed;
}

const found = {};
for (const [name, call] of Object.entries(clients)) {
  found[name] = {};
  for (const situation of Object.keys(situations)) {
    const controller = situation === 'abort' ? new AbortController() : undefined;
    if (controller) setTimeout(() => controller.abort(), 20);
    const url = `${situation === 'refused' ? nowhere : origin}/${situation}`;
    const scheduler = new Scheduler({...httpOptions(), retries: 0});
    const task = () => call(url, situation === 'timeout' ? 30 : 20_000, controller?.signal);
    const error = await scheduler.add(task).catch(error => error);
    // One witness does not pause the others.
    if (retryAfter(error)) await scheduler.add(task).catch(() => {});
    found[name][situation] = [
      isTransient(error) ? 'retry' : 'give up',
      (await isSlowedBy(error)) && 'slow down',
      scheduler.isPaused && `pause ${retryAfter(error)}`,
    ]
      .filter(Boolean)
      .join(', ');
  }
}
server.close().closeAllConnections();
console.log(JSON.stringify(found));
