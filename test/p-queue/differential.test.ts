// SEED and RUNS choose other programs, and more of them.

import fc from 'fast-check';
import * as real10 from 'p-queue-10';
import * as real6 from 'p-queue-6';
import * as real8 from 'p-queue-8';
import * as real9 from 'p-queue-9';
import * as released from '../../src/p-queue';
import * as ten from '../../src/p-queue/10';
import * as nine from '../../src/p-queue/9';
import {execute, programs} from './programs';

test.each([
  ['p-queue', 6, released, real6, 300],
  ['p-queue', 8, released, real8, 300],
  ['p-queue', 9, released, real9, 400],
  ['p-queue/9', 9, nine, real9, 400],
  ['p-queue/10', 10, ten, real10, 600],
])(
  'random programs on superqueue/%s give the starts, results, counters and events of p-queue %d',
  (_, version, ours, real, runs) =>
    fc.assert(
      fc.asyncProperty(programs(version, ours !== released), async program => {
        const log = await execute(ours, version, program, false);
        expect(log).toBe(await execute(real, version, program, true));
      }),
      {seed: Number(process.env.SEED ?? 1), numRuns: Number(process.env.RUNS ?? runs)},
    ),
);
