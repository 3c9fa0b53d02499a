// An MCP client keeps an event stream open for as long as it lives.
import {Client} from '@modelcontextprotocol/sdk/client/index.js';
import {StreamableHTTPClientTransport} from '@modelcontextprotocol/sdk/client/streamableHttp.js';
import {McpServer} from '@modelcontextprotocol/sdk/server/mcp.js';
import {StreamableHTTPServerTransport} from '@modelcontextprotocol/sdk/server/streamableHttp.js';
import assert from 'node:assert/strict';
import {randomUUID} from 'node:crypto';
import {test} from 'node:test';
import {limitedFetch} from 'superqueue/http';
import {listen} from './fake-models.mjs';

for (const [sessions, refusals] of [
  [3, 5],
  [1, 2],
  [12, 20],
]) {
  test(`${sessions} MCP clients go on after ${refusals} refusals`, async t => {
    const transports = new Map();
    let toRefuse = 0;
    async function openSession() {
      const server = new McpServer({name: 'test', version: '1'});
      server.registerTool('hello', {}, () => ({content: [{type: 'text', text: 'hi'}]}));
      const transport = new StreamableHTTPServerTransport({
        sessionIdGenerator: randomUUID,
        onsessioninitialized: id => transports.set(id, transport),
      });
      await server.connect(transport);
      return transport;
    }
    const {origin, close} = await listen(async (request, response) => {
      if (request.method === 'POST' && toRefuse-- > 0) return response.writeHead(429).end();
      const transport = transports.get(request.headers['mcp-session-id']) ?? (await openSession());
      await transport.handleRequest(request, response);
    });
    const fetch = limitedFetch();
    const clients = Array.from({length: sessions}, () => new Client({name: 'test', version: '1'}));
    t.after(() => Promise.all(clients.map(client => client.close())).then(close));
    for (const client of clients)
      await client.connect(new StreamableHTTPClientTransport(new URL(origin), {fetch}));
    const callAll = () =>
      Promise.all(
        Array.from({length: 30}, (_, n) =>
          clients[n % sessions].callTool({name: 'hello'}).then(({content}) => content[0].text),
        ),
      );

    await callAll();
    toRefuse = refusals;
    assert.deepEqual([await callAll(), await callAll()].flat(), Array(60).fill('hi'));
    assert.equal(fetch.scheduler.stats.retries, refusals);
    assert.ok(fetch.scheduler.active >= sessions, 'the event streams are still open');
  });
}
