// Streamed answers through the real SDKs: however runs end, the output is that of an unbroken one.
import {generateText} from 'ai';
import assert from 'node:assert/strict';
import {execFile} from 'node:child_process';
import {mkdtempSync, rmSync} from 'node:fs';
import {tmpdir} from 'node:os';
import {join} from 'node:path';
import {after, describe, test} from 'node:test';
import {map} from 'superqueue';
import {openJournal} from 'superqueue/journal';
import {startModels, wordsFor} from './fake-models.mjs';
import {seeded} from './seeded.mjs';
import {provider, sdks} from './sdks.mjs';

const folder = mkdtempSync(join(tmpdir(), 'superqueue-'));
after(() => rmSync(folder, {recursive: true}));
const unbroken = Array.from({length: 30}, (_, n) => `${wordsFor(`p${n}`).join('')}\n`).join('');

const run = (...args) =>
  new Promise(resolve =>
    execFile(
      process.execPath,
      ['test/clients/streaming-job.mjs', ...args],
      {timeout: 60_000},
      (_, stdout) => resolve(stdout),
    ),
  );

describe('cut short', {concurrency: 2}, () => {
  for (const [index, sdk] of Object.keys(sdks).entries()) {
    test(sdk, async t => {
      const random = seeded(index);
      let troubles = [];
      const models = await startModels({trouble: () => troubles[Math.floor(random() * 12)]});
      t.after(models.close);
      for (const endings of [
        ['kill', 'stop', 'failure'],
        ['cancel', 'break'],
      ]) {
        const path = join(folder, `${sdk}-${endings[0]}.db`);
        for (const ending of endings) {
          troubles = ending === 'failure' ? [400, 'stall', 'stall', 'cut'] : ['stall', 'cut', 500];
          const output = await run(sdk, models.origin, path, ending, String(random() * 60));
          assert.equal(output, unbroken.slice(0, output.length), `after ${ending}`);
        }
        troubles = [];
        const before = models.counts.requests;
        assert.equal(await run(sdk, models.origin, path), unbroken);
        assert.ok(models.counts.requests - before < 30, 'what was whole is not paid for again');
      }
    });
  }
});

test('the result of generateText keeps its text and usage', async t => {
  const {origin, close} = await startModels();
  t.after(close);
  const options = {journal: await openJournal(':memory:'), name: 'ask', id: prompt => prompt};
  for (const ask of [
    prompt => generateText({model: provider(origin).chat('m'), prompt}),
    assert.fail,
  ]) {
    const [result] = await map(['p'], ask, options);
    const text = wordsFor('p').join('');
    assert.deepEqual(
      [result.text, result.steps[0].text, result.usage.totalTokens, result.finishReason],
      [text, text, 8, 'stop'],
    );
  }
});
