// Random programs of stages, maps and one-off tasks on one scheduler. An observer that knows only the
// manual checks, at every start and whenever all is still, that no slot idles and that priority holds.

import assert from 'node:assert/strict';
import fc from 'fast-check';
import {map, Scheduler, Superqueue} from '../../src';
import {int, pick, seldom} from './arbitraries';
import {inFakeTime} from './world';

const program = fc.record({
  options: fc.record({
    concurrency: pick(1, 2, 4, 20, Infinity),
    keyConcurrency: pick(1, 1, 2),
    maxSize: pick(0, 2, Infinity, Infinity),
    maxWait: seldom(int(3, 40), 4),
  }),
  listens: fc.boolean(),
  // Fake timers turn the time slice off, unless it is forced.
  isSliced: fc.boolean(),
  jobs: fc.array(
    fc.record({
      kind: pick('tasks', 'map', 'upipe', 'consume', 'ended', 'expand', 'generator'),
      at: fc.nat(6),
      size: pick(1, 5, 60),
      priority: int(-1, 1),
      concurrency: pick(undefined, 1, 3, 30, Infinity),
      // How many keys it has, and whether its values come sorted by key.
      keys: pick(0, 0, 1, 2, 5),
      isSorted: fc.boolean(),
      ms: fc.array(int(1, 4), {minLength: 1, maxLength: 3}),
    }),
    {minLength: 1, maxLength: 4},
  ),
  changes: fc.array(
    fc.record({kind: pick('concurrency', 'pause', 'pauseKey'), at: fc.nat(20), n: int(1, 9)}),
    {maxLength: 4},
  ),
});

const STAGE_DEFAULT = 8;
const BUFFER = 16;
const STEP_MS = 1000;

class Observer {
  jobs = [];
  running = [];
  ends = [];
  time = 0;
  pausedKeys = new Map();
  /** The values of each key, in the order in which the scheduler first saw them. */
  seen = new Map();
  isPaused = false;
  violations = [];

  constructor(
    public scheduler,
    public options,
  ) {}

  limitOf({kind, concurrency}) {
    const {concurrency: shared} = this.scheduler;
    if (kind === 'tasks') return Infinity;
    return (
      concurrency ?? (shared < Infinity || /map|generator/.test(kind) ? shared : STAGE_DEFAULT)
    );
  }

  /** It stands in its key's line behind a value of another job. */
  isBehind(value) {
    const ahead = this.seen.get(value.key)?.filter(each => !each.isGone && !each.job.isOver) ?? [];
    const end = ahead.indexOf(value);
    return ahead.some(
      ({job}, i) =>
        job !== value.job &&
        (job.priority > value.job.priority ||
          (job.priority === value.job.priority && (end < 0 || i < end))),
    );
  }

  see(value) {
    if (value.key === undefined) return undefined;
    if (!this.seen.has(value.key)) this.seen.set(value.key, []);
    this.seen.get(value.key).push(value);
    return value.key;
  }

  /** The values that nothing but a free slot keeps from starting. */
  startable() {
    const count = holds => this.running.filter(holds).length;
    return this.jobs.flatMap(job => {
      if (job.isOver || count(value => value.job === job) >= this.limitOf(job)) return [];
      const left = job.values.filter(value => !value.isGone);
      const near = job.kind === 'generator' ? left.slice(0, BUFFER) : left;
      // Of each key only the first can be next.
      const firsts = [
        ...new Map(near.reverse().map(value => [value.key ?? value, value])).values(),
      ];
      return firsts.filter(
        value =>
          value.key === undefined ||
          (!this.pausedKeys.has(value.key) &&
            count(({key}) => key === value.key) < this.options.keyConcurrency &&
            !this.isBehind(value)),
      );
    });
  }

  starts(value) {
    const {job, key} = value;
    const others = this.startable();
    // A stage that is busy with `onError` lets other stages pass.
    const mayPass = this.options.maxWait && !/tasks|map|generator/.test(job.kind);
    if (this.isBehind(value) && !mayPass) this.violations.push('the order of a key between jobs');
    if (!others.includes(value) && !this.isBehind(value) && job.kind !== 'generator')
      this.violations.push('a limit');
    if (this.isPaused || this.running.length >= this.scheduler.concurrency)
      this.violations.push('no slot');
    if (others.some(other => other.job.isBuilt && other.job.priority > job.priority))
      this.violations.push(`priority at ${this.time}`);
    if (key !== undefined && job.values.find(each => each.key === key && !each.isGone) !== value)
      this.violations.push('the order of a key');
    value.isGone = true;
    this.running.push(value);
  }

  finish({value, resolve}) {
    Promise.resolve().then(() => (this.running = this.running.filter(each => each !== value)));
    resolve(value);
  }

  allIsStill() {
    const {scheduler} = this;
    const isWaiting = this.startable().length > 0;
    for (const job of this.jobs) job.isBuilt = true;
    if (isWaiting && !this.isPaused && this.running.length < scheduler.concurrency)
      this.violations.push(`an idle slot at ${this.time}`);
    if (scheduler.size > this.options.maxSize) this.violations.push('maxSize');
    const isShown =
      !scheduler.isIdle &&
      scheduler.snapshot().blockedBy !== null &&
      (scheduler.size > 0 || this.options.maxSize === 0);
    if (isWaiting && !isShown) this.violations.push('a wait that does not show');
  }
}

function begin(observer, given) {
  const {scheduler} = observer;
  const {kind, size, keys, isSorted, ms, priority, concurrency} = given;
  const job = {...given, isOver: false, isSettled: false};
  const keyOf = n => (keys === 0 ? undefined : isSorted ? Math.floor((n * keys) / size) : n % keys);
  const values = (job.values = Array.from({length: size}, (_, n) => ({
    job,
    n,
    key: keyOf(n),
    isGone: kind === 'tasks',
  })));
  observer.jobs.push(job);
  function fn(value) {
    observer.starts(value);
    return new Promise(resolve =>
      observer.ends.push({at: observer.time + ms[value.n % ms.length], value, resolve}),
    );
  }
  // Events name a value at the moment that it expires or is refused.
  const id = value => `${observer.jobs.indexOf(job)} ${value.n}`;
  const options = {
    scheduler,
    priority,
    concurrency,
    id,
    key: keys > 0 ? value => observer.see(value) : undefined,
  };
  const skipping = {...options, onError: () => {}};
  const add = value => (
    (value.isGone = false),
    scheduler.add(() => fn(value), {priority, key: observer.see(value), id: id(value)})
  );
  const run = {
    tasks: () => Promise.allSettled(values.map(add)),
    map: () => map(values, fn, options),
    generator: () => map(values.values(), fn, options),
    upipe: () => Superqueue.from(values).upipe(fn, skipping).discard(),
    consume: () => Superqueue.from(values).consume(fn, skipping),
    ended: () => Superqueue.fromArray(values).consume(fn, skipping),
    expand: () =>
      Superqueue.from(values)
        .expand(fn, {...skipping, next: () => []})
        .discard(),
  };
  run[kind]()
    .catch(error => error.name === 'TaskExpiredError' || observer.violations.push(error))
    .then(() => (job.isSettled = true));
}

export const noSlotIdles = fc.asyncProperty(
  program,
  ({options, listens, isSliced, jobs, changes}) =>
    inFakeTime(async world => {
      const {clock, flush} = world;
      if (isSliced) world.forceTimeSlices();
      // Each step of the program is a second, and values expire between two steps.
      const scheduler = new Scheduler({
        ...options,
        maxWait: options.maxWait && options.maxWait * STEP_MS + STEP_MS / 2,
      });
      const observer = new Observer(scheduler, options);
      if (listens) scheduler.on('active', () => {});
      scheduler.on('error', (_, {id}) => {
        const [index, n] = id.split(' ');
        const job = observer.jobs[index];
        job.values[n].isGone = true;
        job.isOver ||= /map|generator/.test(job.kind);
      });

      async function act(action) {
        action();
        for (await flush(); world.turns.length > 0; await flush()) world.turns.shift()();
        observer.allIsStill();
      }
      const later = [];
      const undo = (n, action) => later.push({at: observer.time + n, action});
      const change = {
        concurrency: n => (scheduler.concurrency = n),
        pause(n) {
          observer.isPaused = true;
          scheduler.pause();
          undo(n, () => ((observer.isPaused = false), scheduler.resume()));
        },
        pauseKey(n) {
          observer.pausedKeys.set(
            n % 2,
            Math.max(observer.pausedKeys.get(n % 2) ?? 0, observer.time + 3 * n),
          );
          scheduler.pauseFor(3 * n * STEP_MS - STEP_MS / 4, n % 2);
        },
      };

      for (; observer.time <= 50 || !observer.jobs.every(job => job.isSettled); observer.time++) {
        assert.ok(observer.time < 2000, 'everything ends');
        const isNow = ({at}) => at === observer.time;
        for (const job of jobs.filter(isNow)) await act(() => begin(observer, job));
        for (const {kind, n} of changes.filter(isNow)) await act(() => change[kind](n));
        for (const {action} of later.filter(isNow)) await act(action);
        // All that end in this step do so at once. The observer hears of each just before the scheduler does.
        await act(() => observer.ends.filter(isNow).forEach(end => observer.finish(end)));
        await act(() => clock.tick(STEP_MS * 0.6));
        for (const [key, until] of observer.pausedKeys)
          if (until === observer.time + 1) observer.pausedKeys.delete(key);
        await act(() => clock.tick(STEP_MS * 0.4));
      }
      assert.deepEqual(observer.violations.slice(0, 1), []);
      assert.ok(scheduler.isIdle && scheduler.size === 0);
      assert.ok(observer.jobs.every(job => job.isOver || job.values.every(value => value.isGone)));
    }),
);
