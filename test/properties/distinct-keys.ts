// A stage whose values all have different keys does what a stage without a key does.

import assert from 'node:assert/strict';
import fc from 'fast-check';
import {Scheduler, Superqueue} from '../../src';
import {int, pick, seldom} from './arbitraries';
import {inFakeTime} from './world';

const program = fc.record({
  source: pick('fromArray', 'push', 'write', 'array', 'generator', 'async'),
  size: pick(1, 10, 100),
  buffer: pick(1, 4, 16),
  isPiped: fc.boolean(),
  kind: pick('upipe', 'opipe', 'consume', 'expand'),
  concurrency: pick(1, 3, 20),
  scheduler: seldom(
    fc.record({
      concurrency: pick(1, 2, Infinity),
      rateLimit: seldom(fc.record({limit: int(1, 5), interval: fc.constant(35)}), 3),
    }),
    2,
  ),
  ms: fc.array(pick(10, 20, 30), {minLength: 1, maxLength: 3}),
  readMs: pick(0, 0, 40),
  failAt: seldom(fc.nat(30), 4),
  isSliced: fc.boolean(),
  actions: fc.array(
    fc.record({
      kind: pick('pause', 'pause', 'stop', 'cancel'),
      on: pick('source', 'input', 'output'),
      at: fc.nat(12),
    }),
    {maxLength: 2},
  ),
});

const sleep = ms => new Promise(resolve => setTimeout(resolve, ms));

function open({source, size, buffer}) {
  const values = Array.from({length: size}, (_, n) => n);
  if (source === 'fromArray') return Superqueue.fromArray(values);
  if (source === 'array') return Superqueue.from(values).buffer(buffer);
  if (source === 'generator') return Superqueue.from(values.values()).buffer(buffer);
  const slowly = async function* () {
    yield* values;
  };
  if (source === 'async') return Superqueue.from(slowly()).buffer(buffer);
  const queue = new Superqueue().buffer(buffer);
  if (source === 'push') return (queue.push(...values), setTimeout(queue.end, 1e5), queue);
  (async () => {
    await null;
    for (const value of values) await queue.write(value);
  })().then(queue.end, () => {});
  return queue;
}

/** What a user sees of the program. */
const run = (given, key) =>
  inFakeTime(async world => {
    const {kind, concurrency, ms, failAt, actions} = given;
    if (given.isSliced) world.forceTimeSlices();
    const [starts, results, sizes, left] = [[], [], [], []];
    const fn = n => {
      starts.push(`${n}@${world.clock.now}`);
      return sleep(ms[n % ms.length]).then(() => (n === failAt ? Promise.reject(Error()) : n));
    };
    const scheduler = given.scheduler && new Scheduler(given.scheduler);
    const options = {concurrency, scheduler, key, ...(kind === 'expand' && {next: () => []})};
    const source = open(given);
    const input = given.isPiped ? source.pipe(n => n).buffer(given.buffer) : source;
    const output = input[kind](fn, options);
    const read = async () => {
      for await (const n of output) if (results.push(n) && given.readMs) await sleep(given.readMs);
    };
    let outcome = 'pending';
    (kind === 'consume' ? output : read()).then(
      () => (outcome = `ended at ${world.clock.now}`),
      error => (outcome = `${error.name} at ${world.clock.now}`),
    );
    const isFed = /fromArray|push/.test(given.source) && !given.isPiped;
    for (const action of actions) {
      // With slices or a scheduler, the moment at which a buffer is refilled varies. So does what is left in it to start.
      const isBeforeBuffer =
        action.kind === 'stop'
          ? action.on !== 'output' || kind === 'consume'
          : action.on === 'source';
      if (
        (given.isSliced || scheduler) &&
        given.isPiped &&
        isBeforeBuffer &&
        action.kind !== 'cancel'
      )
        continue;
      const queue = {source, input, output: kind === 'consume' ? input : output}[action.on];
      setTimeout(
        () => {
          if (isFed) sizes.push(input.size());
          queue[action.kind]();
          if (action.kind === 'pause') setTimeout(() => queue.resume(), 100);
        },
        action.at * 10 + 3,
      );
    }
    await world.runToTheEnd();
    while (isFed && input.size() > 0) left.push(await input.shiftUnsafe());
    return {starts, results, outcome, sizes, left};
  });

export const distinctKeysChangeNothing = fc.asyncProperty(program, async given =>
  assert.deepEqual(await run(given, n => n), await run(given, undefined)),
);
