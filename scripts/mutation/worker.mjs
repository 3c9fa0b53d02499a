// Runs one test at a time on request, with one mutant switched on or with none.
import {readFileSync} from 'node:fs';
import {createRequire} from 'node:module';
import {resolve} from 'node:path';
import {clearTimeout, setImmediate, setTimeout} from 'node:timers';
import {Script} from 'node:vm';
import {collect} from './globals.mjs';

/** The random tests run this part of their programs. */
const PART_OF_PROGRAMS = 1 / 5;

const path = resolve(`build/mutation/${process.argv[2]}.cjs`);
const require = createRequire(path);
const script = new Script(`(require => {${readFileSync(path, 'utf8')}})`, {filename: path});
const now = performance.now.bind(performance);

const fc = require('fast-check');
const assert = (property, {numRuns = 100, ...others}) =>
  fc.assert(property, {...others, numRuns: numRuns * PART_OF_PROGRAMS, endOnFailure: true});
const load = () =>
  collect(() =>
    script.runInThisContext()(name =>
      name === 'fast-check'
        ? {...fc, default: undefined, __esModule: false, assert}
        : require(name),
    ),
  );

let [hits, deadline] = [0, Infinity];
const mutation = (globalThis.MUTATION = {
  active: -1,
  reached: new Uint8Array(50_000),
  /** Ends most endless loops, which is much quicker than having this process killed. */
  hit() {
    if ((++hits & 1023) === 0 && now() > deadline) throw (hits--, new Error('endless'));
    return true;
  },
});

function takeReached() {
  const ids = [...mutation.reached.keys()].filter(id => mutation.reached[id]);
  mutation.reached.fill(0);
  return ids;
}

const tests = load();
let fail = () => {};
process.on('uncaughtException', error => fail(error));
process.on('unhandledRejection', error => fail(error));
process.on('disconnect', () => process.exit());

/** A mutant that is reached while the modules load needs them loaded anew. */
let reloaded = {mutant: undefined, tests};

async function run({test, mutant = -1, reloads = false, limitMs}) {
  let startedAt = now();
  [mutation.active, deadline] = [mutant, startedAt + limitMs];
  let timer, chosen;
  const failed = new Promise((_, reject) => {
    fail = reject;
    timer = setTimeout(reject, limitMs, 'timeout');
  });
  let error;
  try {
    if (reloads && reloaded.mutant !== mutant) reloaded = {mutant, tests: load()};
    startedAt = now();
    chosen = (reloads ? reloaded.tests : tests)[test];
    await Promise.race([chosen.run().then(() => new Promise(setImmediate)), failed]);
  } catch (thrown) {
    error = String(thrown?.message ?? thrown).slice(0, 500);
  }
  clearTimeout(timer);
  failed.catch(() => {});
  [mutation.active, deadline] = [-1, Infinity];
  await chosen?.cleanUp();
  const reached = process.argv[2] === 'covering' ? takeReached() : undefined;
  return {error, ms: now() - startedAt, reached};
}

process.on('message', async request => process.send(await run(request)));
process.send({names: tests.map(({name}) => name), reached: takeReached()});
