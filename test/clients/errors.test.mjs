import assert from 'node:assert/strict';
import {execFile} from 'node:child_process';
import {test} from 'node:test';
import {promisify} from 'node:util';

test('the errors of the current openai, got and ky mean what those of fetch do', async () => {
  const {stdout} = await promisify(execFile)(process.execPath, [
    'test/http/clients.mjs',
    'current',
  ]);
  const {fetch, openai, got, ky} = JSON.parse(stdout);
  assert.equal(fetch.limited, 'retry, slow down, pause 2000');
  assert.deepEqual({openai, got, ky}, {openai: fetch, got: fetch, ky: fetch});
});
