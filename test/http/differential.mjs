// Sends random requests through `limitedFetch` and through bare `fetch`. The caller must see the same.
// Needs --expose-gc. SEED and RUNS give other and more requests.
import assert from 'node:assert/strict';
import {createHash} from 'node:crypto';
import {getEventListeners} from 'node:events';
import {buffer} from 'node:stream/consumers';
import {test} from 'node:test';
import {setTimeout as sleep} from 'node:timers/promises';
import fc from 'fast-check';
import {limitedFetch} from 'superqueue/http';
import {listen} from '../clients/fake-models.mjs';

const pick = fc.constantFrom;
const plans = fc.record({
  method: pick('GET', 'GET', 'HEAD', 'POST', 'put', 'PATCH', 'DELETE'),
  body: pick('none', 'text', 'bytes', 'form', 'params', 'blob', 'stream'),
  input: pick('string', 'url', 'request', 'request and init'),
  redirect: pick(0, 0, 0, 302, 303, 307),
  follow: pick('follow', 'follow', 'manual', 'error'),
  status: pick(200, 200, 200, 201, 204, 304, 400, 403, 404, 429, 500, 503, 999),
  size: pick(0, 10, 5000, 3e6),
  ending: pick('end', 'end', 'end', 'cut', 'reset'),
  abort: pick('never', 'never', 'never', 'before', 'at once', 'waiting', 'at headers', 'streaming'),
  use: pick('read', 'read', 'clone', 'own buffer', 'late', 'cancel', 'part', 'drop'),
});

const open = new Set();
const {origin, close} = await listen(async (request, response) => {
  open.add(response.on('close', () => open.delete(response)));
  const [, step, text] = request.url.split('/');
  const plan = JSON.parse(decodeURIComponent(text));
  const sent = String(await buffer(request).catch(() => '')).replace(/formdata-undici-\d+/g, '');
  if (step === 'first' && plan.redirect)
    return response.writeHead(plan.redirect, {location: `/second/${text}`}).end();
  if (plan.abort === 'waiting') return;
  if (plan.ending === 'reset') return response.socket.resetAndDestroy();
  response.writeHead(plan.status, 'Said', {
    'x-got': JSON.stringify([request.method, sent, request.headers['x-mine']]),
    'set-cookie': ['a=1', 'b=2'],
    'content-type': 'text/x-test',
    ...((plan.ending === 'cut' || plan.abort === 'streaming') && {connection: 'close'}),
  });
  response.flushHeaders();
  response.write(Buffer.alloc(plan.size, 'abc'));
  if (plan.abort === 'streaming' && plan.method !== 'HEAD' && plan.status < 400) return;
  if (plan.ending === 'cut') setTimeout(() => response.socket?.end(), 30);
  else response.end();
});

function bodyOf(kind) {
  const form = new FormData();
  form.append('a', 'é');
  const blob = new Blob(['blob']);
  return {
    text: 'text',
    bytes: new Uint8Array([65, 66]),
    form,
    params: new URLSearchParams('a=1'),
    blob,
    stream: blob.stream(),
  }[kind];
}

const digest = bytes => createHash('sha1').update(new Uint8Array(bytes)).digest('hex');

async function use(response, how) {
  if (how === 'drop') return undefined;
  if (how === 'cancel') return response.body?.cancel().catch(() => {});
  if (how === 'late') await sleep(80);
  if (how === 'part' && response.body) {
    const reader = response.body.getReader();
    return reader
      .read()
      .then(() => reader.cancel())
      .catch(() => {});
  }
  if (how === 'own buffer' && response.body) {
    const reader = response.body.getReader({mode: 'byob'});
    let size = 0;
    for (let part; !(part = await reader.read(new Uint8Array(50_000))).done;)
      size += part.value.length;
    return size;
  }
  const all = how === 'clone' ? [response.clone(), response] : [response];
  return Promise.all(
    all.map(async each => [each.url, each.redirected, digest(await each.arrayBuffer())]),
  );
}

async function observe(send, plan, controller) {
  const seen = {};
  const url = `${origin}/first/${encodeURIComponent(JSON.stringify(plan))}`;
  const abort = () => controller.abort('called off');
  const body = /GET|HEAD/.test(plan.method) ? undefined : bodyOf(plan.body);
  const init = {
    method: plan.method,
    body,
    duplex: 'half',
    redirect: plan.follow,
    headers: {'x-mine': 'a'},
    signal: controller.signal,
  };
  // A request follows its signal only for as long as somebody holds it.
  const request = (controller.request = plan.input.startsWith('request') && new Request(url, init));
  if (plan.abort === 'before') abort();
  try {
    const promise = request
      ? send(request, plan.input === 'request' ? undefined : {headers: {'x-mine': 'b'}})
      : send(plan.input === 'url' ? new URL(url) : url, init);
    init.headers['x-mine'] = 'changed';
    if (body instanceof Uint8Array) body.fill(0);
    if (plan.abort === 'at once') abort();
    if (plan.abort === 'waiting' && !(plan.redirect && plan.follow !== 'follow'))
      setTimeout(abort, 100);
    const response = await promise;
    const {ok, status, statusText, redirected, type, headers} = response;
    seen.head = [
      response instanceof Response,
      ok,
      status,
      statusText,
      response.url,
      redirected,
      type,
      response.body === null,
      headers.get('x-got'),
      headers.getSetCookie(),
    ];
    const isEndless =
      plan.abort === 'streaming' &&
      status < 400 &&
      response.body &&
      !(plan.redirect && plan.follow === 'manual');
    // Bare `fetch` has races of its own between an abort and a clone, a cancel or a body that is complete.
    if (
      plan.abort === 'at headers' &&
      plan.use === 'read' &&
      plan.size === 3e6 &&
      response.body &&
      status === plan.status
    )
      abort();
    if (isEndless && /read|own|late|part/.test(plan.use)) setTimeout(abort, 20);
    seen.body = await use(response, isEndless && plan.use === 'clone' ? 'cancel' : plan.use);
  } catch (error) {
    // Node's own message for a body that was aborted before it was read depends on its version.
    seen.error =
      controller.signal.aborted && (error === 'called off' || seen.head)
        ? 'aborted'
        : [error.name, error.message];
  }
  return seen;
}

test('the caller sees the same, and nothing is left open', async t => {
  t.after(close);
  const limited = limitedFetch({concurrency: 16, retries: 1, retryDelay: 1, pace: undefined});
  const all = fc.sample(plans, {
    seed: Number(process.env.SEED ?? 1),
    numRuns: Number(process.env.RUNS ?? 300),
  });
  // On Node 24 an early abort of a form crashes bare `fetch`.
  for (const plan of all)
    if (plan.body === 'form' && /before|at once/.test(plan.abort)) plan.body = 'blob';
  // On Node 20 bare `fetch` cannot follow a redirect with a `Request` of bytes.
  for (const plan of all)
    if (plan.body === 'bytes' && plan.redirect && plan.input.startsWith('request'))
      plan.body = 'blob';
  const signals = [];
  async function work() {
    for (let plan; (plan = all.pop());) {
      const controller = new AbortController();
      const seen = await observe(limited, plan, controller);
      if (!controller.request) signals.push(controller.signal);
      const bare = new AbortController();
      const expected = await observe(fetch, plan, bare);
      assert.deepEqual(seen, expected, JSON.stringify({plan, seen, expected}));
    }
  }
  await Promise.all(Array.from({length: 4}, work));
  const isClean = () => open.size === 0 && limited.scheduler.isIdle;
  for (let n = 0; n < 150 && !isClean(); n++) await sleep(100, globalThis.gc());
  assert.deepEqual(
    [[...open].map(response => decodeURIComponent(response.req.url)), limited.scheduler.isIdle],
    [[], true],
  );
  assert.equal(signals.filter(signal => getEventListeners(signal, 'abort').length > 0).length, 0);
});
