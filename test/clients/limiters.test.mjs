// Real limiters that announce themselves refuse nothing, and are used to the full.
import fastifyLimit from '@fastify/rate-limit';
import express from 'express';
import {rateLimit} from 'express-rate-limit';
import Fastify from 'fastify';
import assert from 'node:assert/strict';
import {describe, test} from 'node:test';
import {limitedFetch} from 'superqueue/http';
import {listen} from './fake-models.mjs';

const LIMIT = Number(process.env.LIMIT ?? 30);
const WINDOW_MS = Number(process.env.WINDOW_MS ?? 2000);
const WINDOWS = 4;

async function race(origin) {
  const fetch = limitedFetch();
  const begun = performance.now();
  const statuses = await Promise.all(
    Array.from({length: WINDOWS * LIMIT}, () => fetch(origin).then(response => response.status)),
  );
  assert.deepEqual([new Set(statuses), fetch.scheduler.stats.retries], [new Set([200]), 0]);
  // A reset in whole seconds may cost one for each window.
  assert.ok(performance.now() - begun < WINDOWS * (WINDOW_MS + 2000), 'no window is skipped');
}

describe('limiters', {concurrency: 3}, () => {
  for (const standardHeaders of [false, 'draft-6', 'draft-7', 'draft-8']) {
    test(`express-rate-limit, ${standardHeaders || 'legacy'}`, async t => {
      const limiter = rateLimit({
        limit: LIMIT,
        windowMs: WINDOW_MS,
        standardHeaders,
        legacyHeaders: !standardHeaders,
      });
      const {origin, close} = await listen(
        express().use(limiter, (_, response) => response.send('ok')),
      );
      t.after(close);
      await race(origin);
    });
  }

  for (const enableDraftSpec of [false, true]) {
    test(`@fastify/rate-limit with ban${enableDraftSpec ? ', draft' : ''}`, async t => {
      const app = Fastify({forceCloseConnections: true});
      await app.register(fastifyLimit, {
        max: LIMIT,
        timeWindow: WINDOW_MS,
        ban: 0,
        enableDraftSpec,
      });
      app.get('/', async () => 'ok');
      t.after(() => app.close());
      await race(await app.listen({host: '127.0.0.1', port: 0}));
    });
  }
});
