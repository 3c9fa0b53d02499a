import {Scheduler} from '../../../src';
import {Slots} from '../../../src/scheduler/engine/slots';
import {range} from '../../helpers';

afterEach(() => void jest.restoreAllMocks());

test.each([
  [64, true],
  [65, false],
])('the slots of a burst of %d are kept while idle: %p', async (size, areKept) => {
  const take = jest.spyOn(Slots.prototype, 'take');
  const scheduler = new Scheduler({concurrency: Infinity});
  await scheduler.addAll(range(size).map(() => () => {}));
  await scheduler.onIdle();
  await scheduler.add(() => {});
  const slots = take.mock.results.map(({value}) => value);
  expect(slots.slice(0, size).includes(slots[size])).toBe(areKept);
});
