import fc from 'fast-check';
import {distinctKeysChangeNothing} from './distinct-keys';
import {pipelinesKeepTheirPromises} from './pipeline-programs';
import {paceKeepsTheLimits, schedulerFollowsModel} from './scheduler-programs';
import {noSlotIdles} from './slot-programs';

test('random programs of stages, maps and tasks leave no slot idle, and keep to priority', () =>
  fc.assert(noSlotIdles, {seed: 1, numRuns: 300}));

test('random programs do on the scheduler what they do on the model', () =>
  fc.assert(schedulerFollowsModel, {seed: 1, numRuns: 1200}));

test('random programs keep every limit and end under an adaptive pace', () =>
  fc.assert(paceKeepsTheLimits, {seed: 1, numRuns: 600}));

test('a stage whose values all have different keys does what a stage without a key does', () =>
  fc.assert(distinctKeysChangeNothing, {seed: 1, numRuns: 500}));

test('random pipelines deliver every value once, stay bounded, close and never hang', () =>
  fc.assert(pipelinesKeepTheirPromises, {seed: 1, numRuns: 1000}));
