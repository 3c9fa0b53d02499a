import fc from 'fast-check';
import {TimerQueue as Alarms} from '../../src/host/timer-queue';
import {Heap} from '../../src/support/heap';
import {PriorityLine as Line} from '../../src/support/priority-line';
import {RingBuffer as Ring} from '../../src/support/ring-buffer';
import {range, useFakeTimers} from '../helpers';

useFakeTimers();

const steps = fc.array(fc.tuple(fc.nat(3), fc.nat(30)), {maxLength: 200, size: 'max'});
const check = test => fc.assert(fc.property(steps, test), {seed: 1, numRuns: 60});

test('a heap gives its least node after any pushes and removals', () =>
  check(program => {
    const heap = new Heap();
    const nodes = [];
    program.forEach(([kind, n], order) => {
      if (kind > 0) heap.push(nodes[nodes.push({rank: n, order, position: -1}) - 1]);
      else if (nodes.length > 0) heap.remove(nodes.splice(n % nodes.length, 1)[0]);
    });
    for (const node of nodes.sort((a, b) => a.rank - b.rank)) {
      expect(heap.peek()).toBe(node);
      heap.remove(node);
    }
    expect(heap.peek()).toBeUndefined();
  }));

test('a line is a list sorted by priority', () =>
  check(program => {
    const line = new Line();
    const members = [];
    program.forEach(([kind, n], id) => {
      const member = {id, priority: n % 5};
      if (kind === 0) line.push(members[members.push(member) - 1], member.priority);
      else if (kind === 1) line.unshift((members.unshift(member), member), member.priority);
      else if (members.length > 0) line.remove(members.splice(n % members.length, 1)[0]);
      members.sort((a, b) => b.priority - a.priority);
      expect([line.peek()?.id, line.size]).toEqual([members[0]?.id, members.length]);
    });
    expect(line.toArray().map(({id}) => id)).toEqual(members.map(({id}) => id));
  }));

test('a ring keeps order as it wraps, grows and shrinks', () => {
  const ring = new Ring();
  for (const size of [20, 50, 5000, 3]) {
    range(size).forEach(n => ring.push(n));
    expect(range(size).map(() => ring.shift())).toEqual(range(size));
  }
});

test('alarms ring in order on one timer, never early', () => {
  const log = [];
  const alarms = new Alarms(due => log.push(...[...due].map(name => `${name}@${Date.now()}`)));
  const cancelled = alarms.set(5, 'cancelled');
  [
    [30, 'c'],
    [10.5, 'a'],
    [10.5, 'b'],
    [Infinity, 'never'],
  ].forEach(([at, name]) => alarms.set(at, name));
  alarms.cancel(cancelled);
  expect(jest.getTimerCount()).toBe(1);
  jest.advanceTimersByTime(100);
  expect([log, jest.getTimerCount()]).toEqual([['a@11', 'b@11', 'c@30'], 0]);
});
