import fc from 'fast-check';
import PQueue6 from 'p-queue-6';
import PQueue8 from 'p-queue-8';
import PQueue9 from 'p-queue-9';
import PQueue from '../../src/p-queue';
import {execute, programs} from './programs';

test.each([
  [6, PQueue6, 300],
  [8, PQueue8, 300],
  [9, PQueue9, 800],
])(
  'random programs give the same starts, results, counters and events as p-queue %d',
  (version, Peer, numRuns) =>
    fc.assert(
      fc.asyncProperty(programs(version), async program => {
        const ours = await execute(PQueue, version, program, false);
        expect(ours).toBe(await execute(Peer, version, program, true));
      }),
      {seed: 1, numRuns},
    ),
);
