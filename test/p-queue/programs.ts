// Random programs that run on the adapter and on a real p-queue, logging all that can be seen.

import fc from 'fast-check';
import {defined, int, pick, seldom} from '../properties/arbitraries';
import {inFakeTime} from '../properties/world';

class Stack {
  runs = [];
  get size() {
    return this.runs.length;
  }
  enqueue(run) {
    this.runs.push(run);
  }
  dequeue() {
    return this.runs.pop();
  }
}

/** What each version has, and does as version 9 does or as the adapter is designed to. */
export const FEATURES = {
  6: {operations: [], waits: ['onEmpty', 'onIdle'], events: ['idle', 'next']},
  8: {
    operations: ['setPriority'],
    waits: ['onEmpty', 'onIdle'],
    events: ['add', 'completed', 'error', 'empty', 'idle', 'next'],
  },
  9: {
    operations: ['setPriority', 'abort', 'abort', 'clear'],
    waits: [
      'onEmpty',
      'onIdle',
      'onSizeLessThan',
      'onPendingZero',
      'onRateLimit',
      'onRateLimitCleared',
      'onError',
    ],
    events: [
      'add',
      'active',
      'completed',
      'error',
      'empty',
      'idle',
      'next',
      'pendingZero',
      'rateLimit',
      'rateLimitCleared',
    ],
  },
};

export function programs(version) {
  const {operations, waits, events} = FEATURES[version];
  const latest = version === 9;
  const add = inside =>
    fc.record({
      kind: pick('add'),
      // Version 9 frees a slot a microtask later than the others, which shows with instant tasks.
      duration: latest ? pick('sync', 'async', 1, 2, 5) : pick(1, 2, 5),
      fails: pick(false, false, true),
      priority: seldom(int(-1, 2)),
      timeout: seldom(int(1, 4), 3),
      signal: latest ? seldom(int(0, 1), 3) : pick(undefined),
      inside,
    });
  const other = fc.record({
    kind: pick('pause', 'start', 'start', 'concurrency', ...operations, ...waits),
    n: int(1, 4),
  });
  const simple = fc.oneof(add(pick(undefined)), other);
  return fc.record({
    concurrency: pick(1, 1, 2, 3, Infinity),
    autoStart: pick(true, true, false),
    throwOnTimeout: latest ? pick(true) : fc.boolean(),
    window: seldom(
      fc.record({
        intervalCap: int(1, 3),
        interval: int(1, 6),
        carryOver: fc.boolean(),
        strict: latest ? fc.boolean() : pick(false),
      }),
      1,
    ),
    custom: pick(false, false, false, true),
    reactions: fc.array(
      fc.record({
        // In `clear`, p-queue reports idle even if a `rateLimitCleared` listener has added a task.
        event: pick(...events.filter(event => event !== 'rateLimitCleared')),
        nth: int(1, 3),
        operation: simple,
      }),
      {maxLength: latest ? 2 : 0},
    ),
    steps: fc.array(
      fc.tuple(
        fc.oneof({weight: 2, arbitrary: add(latest ? seldom(simple, 4) : pick(undefined))}, other),
        pick(undefined, undefined, 0, 1, 3),
      ),
      {maxLength: 20, size: 'max'},
    ),
  });
}

/**
 * Times are whole units plus an offset that no other time shares, because the order of timers that
 * are due at the same instant is not part of p-queue's contract.
 */
const UNIT = 10_000_000;
const offset = n => 1 + ((n * n * n * 7919 + n * 104_729) % 99_991);

export function execute(PQueue, version, program, isPeer) {
  return inFakeTime(async ({clock, flush}) => {
    const {window, custom} = program;
    const sleep = ms => new Promise(resolve => clock.setTimeout(resolve, ms));
    if (isPeer) {
      // On an exact clock p-queue 9 sets a second, zero timer at the end of a window, and so opens
      // the next window twice. A real clock has usually moved on by then.
      const {setTimeout} = globalThis;
      globalThis.setTimeout = Object.assign(
        (fn, ms) => (ms > 0 ? setTimeout(fn, ms) : undefined),
        setTimeout,
      );
    }
    clock.tick(UNIT);
    const queue = new PQueue({
      ...defined({
        concurrency: program.concurrency,
        autoStart: program.autoStart,
        throwOnTimeout: program.throwOnTimeout,
        queueClass: custom ? Stack : undefined,
      }),
      ...(window && {
        intervalCap: window.intervalCap,
        interval: window.interval * UNIT + offset(1000),
        strict: window.strict,
        [version === 9 ? 'carryoverIntervalCount' : 'carryoverConcurrencyCount']: window.carryOver,
      }),
    });
    const log = [];
    const early = [];
    const controllers = [new AbortController(), new AbortController()];
    let tasks = 0;
    const note = (...words) => log.push(`${Date.now()}: ${words.join(' ')}`);
    const counters = () =>
      JSON.stringify([
        queue.size,
        queue.pending,
        queue.isPaused,
        custom || queue.sizeBy({priority: 1}),
        ...(version === 9 ? [queue.isRateLimited, queue.isSaturated, queue.runningTasks] : []),
      ]);
    const nameOf = value => (value?.name === 'TimeoutError' ? value.name : String(value));

    function add({duration, fails, priority, timeout, signal, inside}) {
      const n = ++tasks;
      const end = () => {
        if (fails) throw `error ${n}`;
        return n;
      };
      const task = () => {
        note('run', n, counters());
        if (inside) perform(inside);
        if (duration === 'sync') return end();
        return duration === 'async'
          ? (async () => end())()
          : sleep(duration * UNIT + offset(n)).then(end);
      };
      const options = defined({
        priority,
        timeout: timeout && timeout * UNIT + offset(100 + n),
        signal: controllers[signal]?.signal,
      });
      queue.add(task, options).then(
        value => note('resolved', n, value, counters()),
        error => {
          // Only the adapter settles the tasks that `clear` removes.
          if (error.name === 'TaskAbortedError') return;
          // These may come a microtask sooner, so only their time is compared.
          if (error === 'aborted' || duration === 'sync') early[n] = `${Date.now()}: ${n} ${error}`;
          else note('rejected', n, nameOf(error), counters());
        },
      );
    }

    function perform(op) {
      const {kind, n} = op;
      if (kind === 'add') add(op);
      else if (kind === 'concurrency') queue.concurrency = n;
      else if (kind === 'abort') controllers[n % 2].abort('aborted');
      else if (kind.startsWith('on'))
        queue[kind](n).then(
          () => note(kind),
          error => note(kind, nameOf(error)),
        );
      else if (kind !== 'setPriority') queue[kind]();
      else {
        try {
          queue.setPriority(String(Math.max(1, tasks - n + 1)), n - 2);
        } catch (error) {
          note(error.name);
        }
      }
    }

    for (const event of FEATURES[version].events) {
      let count = 0;
      queue.on(event, (...args) => {
        note(event, ...args.map(nameOf), counters());
        count++;
        // p-queue never starts a rate-limited task that an `empty` listener adds. The adapter does.
        if (event === 'empty' && window) return;
        for (const each of program.reactions)
          if (each.event === event && each.nth === count) perform(each.operation);
      });
    }

    async function pass(ms) {
      let over = false;
      clock.setTimeout(() => (over = true), ms);
      for (await flush(); !over; await flush()) clock.next();
      note('rest', counters());
    }

    for (const [index, [op, units]] of program.steps.entries()) {
      perform(op);
      // After a gap, versions 6 and 8 lose track of where a window ends; 9 does not.
      if (units !== undefined && (version === 9 || !window))
        await pass(units * UNIT + offset(200 + index));
    }
    queue.start();
    await pass(400 * UNIT);
    return [...log, ...early].join('\n');
  });
}
