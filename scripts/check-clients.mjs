// Runs test/clients on Node 24, which the current versions of those clients need.
import {execFileSync} from 'node:child_process';
import {runtime} from './packed.mjs';

const node =
  Number.parseInt(process.versions.node) >= 24 ? process.execPath : runtime('node@24', 'node');
const options = ['--test', '--test-concurrency=1', '--test-timeout=180000'];
execFileSync(node, [...options, 'test/clients/*.test.mjs'], {stdio: 'inherit'});
// Each version of Node has a `fetch` of its own.
if (node !== process.execPath)
  execFileSync(process.execPath, [...options, 'test/clients/waiting.test.mjs'], {stdio: 'inherit'});
