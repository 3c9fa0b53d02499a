import fc from 'fast-check';
import {Heap} from '../../src/support/heap';
import {PriorityLine} from '../../src/support/priority-line';
import {RingBuffer} from '../../src/support/ring-buffer';
import {range} from '../helpers';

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
    const line = new PriorityLine();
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
  const ring = new RingBuffer();
  for (const size of [20, 50, 5000, 3]) {
    range(size).forEach(n => ring.push(n));
    expect(range(size).map(() => ring.shift())).toEqual(range(size));
  }
});
