// Runs one of the properties for many seeds.

import fc from 'fast-check';
import {pipelinesKeepTheirPromises} from '../properties/pipeline-programs';
import {paceKeepsTheLimits, schedulerFollowsModel} from '../properties/scheduler-programs';
import {noSlotIdles} from '../properties/slot-programs';

const [name, count] = process.argv.slice(2);
const property = {
  scheduler: schedulerFollowsModel,
  slots: noSlotIdles,
  pace: paceKeepsTheLimits,
  pipeline: pipelinesKeepTheirPromises,
}[name];
const PER_SEED = 10_000;

(async () => {
  for (let done = 0; done < Number(count); done += PER_SEED) {
    await fc.assert(property, {
      seed: 1000 + done / PER_SEED,
      numRuns: Math.min(PER_SEED, count - done),
    });
  }
  console.log(`${count} ${name} programs passed`);
})();
