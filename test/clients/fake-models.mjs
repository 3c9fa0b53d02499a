// A loopback stand-in for the APIs of OpenAI and Anthropic, which streams a known answer to each prompt.
import {once} from 'node:events';
import {createServer} from 'node:http';
import {json} from 'node:stream/consumers';
import {setTimeout as sleep} from 'node:timers/promises';

export const wordsFor = prompt => Array.from({length: 6}, (_, n) => `${prompt}.${n} `);

const event = data =>
  `${data.type ? `event: ${data.type}\n` : ''}data: ${JSON.stringify(data)}\n\n`;
const chunk = (delta, finish_reason = null) =>
  event({id: 'c', created: 1, model: 'm', choices: [{index: 0, delta, finish_reason}]});
const usage = {prompt_tokens: 2, completion_tokens: 6, total_tokens: 8};

const openAiEvents = words => [
  ...words.map(content => chunk({role: 'assistant', content})),
  chunk({}, 'stop') + 'data: [DONE]\n\n',
];

const anthropicEvents = words => [
  event({type: 'message_start', message: {id: 'c', role: 'assistant', content: [], usage: {}}}) +
    event({type: 'content_block_start', index: 0, content_block: {type: 'text', text: ''}}),
  ...words.map(text =>
    event({type: 'content_block_delta', index: 0, delta: {type: 'text_delta', text}}),
  ),
  event({type: 'content_block_stop', index: 0}) + event({type: 'message_stop'}),
];

export async function listen(handler) {
  const server = createServer(handler).listen(0, '127.0.0.1');
  await once(server, 'listening');
  return {
    server,
    origin: `http://127.0.0.1:${server.address().port}`,
    close: () => server.close().closeAllConnections(),
  };
}

/** `trouble(prompt)` may give a status, or 'cut' or 'stall' for the middle of the stream. */
export async function startModels({trouble = () => {}, wordMs = 4} = {}) {
  const counts = {open: 0, peak: 0, requests: 0};
  const listener = await listen(async (request, response) => {
    counts.requests++;
    counts.peak = Math.max(counts.peak, ++counts.open);
    let isOpen = true;
    const close = () => void (isOpen && ((isOpen = false), counts.open--));
    response.on('close', close);
    const body = await json(request).catch(() => undefined);
    if (body === undefined) return;
    const send = (status, reply) => (
      close(),
      response.writeHead(status, {'content-type': 'application/json'}).end(JSON.stringify(reply))
    );
    if (body.input) {
      await sleep(wordMs * 5);
      return send(200, {
        data: body.input.map((text, index) => ({index, embedding: [Number(text)]})),
      });
    }
    const {content} = body.messages[0];
    const prompt = content[0]?.text ?? content;
    const problem = trouble(prompt);
    if (typeof problem === 'number')
      return send(problem, {error: {type: 'refused', message: `Refused: ${prompt}`}});
    if (problem === 'hang') return;
    const words = wordsFor(prompt);
    if (!body.stream) {
      const message = {role: 'assistant', content: words.join('')};
      return send(200, {
        id: 'c',
        created: 1,
        model: 'm',
        choices: [{index: 0, message, finish_reason: 'stop'}],
        usage,
      });
    }
    response.writeHead(200, {'content-type': 'text/event-stream'});
    for (const [n, text] of (request.url.includes('/messages') ? anthropicEvents : openAiEvents)(
      words,
    ).entries()) {
      if (n === 3 && problem) return problem === 'cut' && response.destroy();
      // A client may go on as soon as it has the last event.
      if (/\[DONE]|message_stop/.test(text)) close();
      response.write(text);
      await sleep(wordMs);
    }
    close();
    response.end();
  });
  return {...listener, counts};
}
