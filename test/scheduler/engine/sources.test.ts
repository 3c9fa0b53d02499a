// How the engine treats a source, which stands for a stage here.

import {each, Scheduler} from '../../../src';
import {noContext} from '../../../src/host/async-context';
import {Engine} from '../../../src/scheduler/engine/engine';
import {createTask} from '../../../src/scheduler/engine/task';
import {never} from '../../helpers';

/** A source with one value, and a way to add a one-off task. Both log their starts. */
function setUp(priority) {
  const [engine, starts] = [new Engine(undefined, {concurrency: 1}), []];
  const client = {
    running: 0,
    limit: 9,
    run: task => (starts.push(task.input), never()),
    settled() {},
  };
  const values = ['value'];
  const source = {
    ...client,
    ...{priority, lane: undefined, isSource: true, offered: 0},
    feed: () =>
      values.length > 0 &&
      engine.offer({
        ...createTask(source, values.pop(), 0, priority, undefined),
        asyncContext: noContext,
      }),
  };
  const add = () => engine.submit(createTask(client, 'task', 0, 0, undefined), false);
  return {engine, source, starts, add};
}

test.each([
  [1, 'value'],
  [0, 'task'],
  [-1, 'task'],
])(
  'a source of priority %d has been woken when a task of 0 is added: the %s starts',
  (priority, first) => {
    const {engine, source, starts, add} = setUp(priority);
    engine.wake(source);
    add();
    expect(starts).toEqual([first]);
  },
);

test('a limit is told how many tasks wait, without the values that were only looked at', () => {
  const scheduler = new Scheduler({autoStart: false});
  const {host} = Scheduler.engineOf(scheduler).addLimit(host => ({
    host,
    blockedUntil: () => undefined,
  }));
  scheduler.add(never);
  each([1, 2, 3], never, {scheduler, key: n => n, concurrency: 1});
  expect(host.waiting()).toBe(2);
});
