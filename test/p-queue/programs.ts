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

class FullStack extends Stack {
  ids = new Map();
  enqueue(run, {id}) {
    super.enqueue(run);
    this.ids.set(run, id);
  }
  remove(id) {
    this.runs = this.runs.filter(run => this.ids.get(run) !== id);
  }
  setPriority() {}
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

FEATURES[10] = FEATURES[9];

/** `exact` is for an entry point that is made for this version. */
export function programs(version, exact) {
  const {operations, waits, events} = FEATURES[version];
  const latest = version >= 9;
  const ifExact = (arbitrary, odds) => (exact ? seldom(arbitrary, odds) : pick(undefined));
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
      named: ifExact(pick(true), 4),
      all: ifExact(pick(true), 8),
      obeys: ifExact(pick(true)),
      // p-queue 9 loses the order among infinite priorities.
      odd: ifExact(
        pick({timeout: undefined}, {timeout: 0}, {priority: version === 10 ? Infinity : 0.5}),
        12,
      ),
    });
  const other = fc.record({
    kind: pick(
      'pause',
      'start',
      'start',
      'concurrency',
      ...operations,
      ...waits,
      ...(exact ? ['timeout'] : []),
    ),
    n: int(1, 4),
  });
  const simple = fc.oneof(add(pick(undefined)), other);
  return fc.record({
    concurrency: pick(1, 1, 2, 3, Infinity),
    autoStart: pick(true, true, false),
    exact: pick(exact),
    timeout: ifExact(int(1, 4), 4),
    throwOnTimeout: latest && !exact ? pick(true) : fc.boolean(),
    window: seldom(
      fc.record({
        intervalCap: int(1, 3),
        interval: int(1, 6),
        carryOver: fc.boolean(),
        oldName: ifExact(pick(true), 4),
        strict: latest ? fc.boolean() : pick(false),
      }),
      1,
    ),
    custom: pick(false, false, false, 'stack', ...(exact ? ['full', 'extended'] : [])),
    reactions: fc.array(
      fc.record({
        // In `clear`, p-queue 9 reports idle even if a `rateLimitCleared` listener has added a task.
        event: pick(...events.filter(event => version === 10 || event !== 'rateLimitCleared')),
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

export function execute({default: PQueue, PriorityQueue, TimeoutError}, version, program, isPeer) {
  return inFakeTime(async ({clock, flush}) => {
    const {window, custom} = program;
    const sleep = ms => new Promise(resolve => clock.setTimeout(resolve, ms));
    if (isPeer && version < 10) {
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
        queueClass: {
          stack: version === 10 ? FullStack : Stack,
          full: FullStack,
          extended: PriorityQueue && class extends PriorityQueue {},
        }[custom],
        timeout: program.timeout && program.timeout * UNIT + offset(2000),
      }),
      ...(window && {
        intervalCap: window.intervalCap,
        interval: window.interval * UNIT + offset(1000),
        strict: window.strict,
        [version >= 9 && !window.oldName ? 'carryoverIntervalCount' : 'carryoverConcurrencyCount']:
          window.carryOver,
      }),
    });
    const log = [];
    const early = [];
    const controllers = [new AbortController(), new AbortController()];
    /** The events whose listeners are being called. */
    const heard = [];
    let tasks = 0;
    const note = (...words) => log.push(`${Date.now()}: ${words.join(' ')}`);
    const counters = () =>
      JSON.stringify([
        queue.size,
        queue.pending,
        queue.isPaused,
        queue.concurrency,
        queue.timeout,
        (custom && custom !== 'extended') || queue.sizeBy({priority: 1}),
        ...(version >= 9 ? [queue.isRateLimited, queue.isSaturated, queue.runningTasks] : []),
      ]);
    const nameOf = value =>
      value?.name
        ? [
            value.name,
            version >= 9 && value instanceof TimeoutError,
            value instanceof DOMException,
          ].join()
        : String(value);

    function add({duration, fails, priority, timeout, signal, inside, named, all, obeys, odd}) {
      const n = ++tasks;
      if (queue.timeout && n > 1) queue.timeout += offset(2000 + n) - (queue.timeout % UNIT);
      const end = () => {
        if (fails) throw `error ${n}`;
        return n;
      };
      const task = given => {
        note('run', n, counters());
        if (program.exact) note(given.signal?.aborted, given.signal === options.signal);
        if (inside) perform(inside);
        if (duration === 'sync') return end();
        if (duration === 'async') return (async () => end())();
        const work = sleep(duration * UNIT + offset(n)).then(end);
        if (!obeys || !given.signal) return work;
        return new Promise((resolve, reject) => {
          work.then(resolve, reject);
          given.signal.addEventListener('abort', () => {
            early.push(`${Date.now()}: ${n} heard ${nameOf(given.signal.reason)}`);
            reject(given.signal.reason);
          });
        });
      };
      const options = defined({
        priority,
        timeout: timeout && timeout * UNIT + offset(100 + n),
        signal: controllers[signal]?.signal,
        id: named && `task ${n}`,
      });
      Object.assign(options, odd);
      const noteTime = outcome => early.push(`${Date.now()}: ${n} ${nameOf(outcome)}`);
      // What may come a few microtasks sooner has only its time compared.
      if (all) return void queue.addAll([task], options).then(noteTime, noteTime);
      queue.add(task, options).then(
        value => note('resolved', n, value, counters()),
        error => {
          // The entry point for 6 to 8 settles the tasks that `clear` removes.
          if (!program.exact && error.name === 'TaskAbortedError') return;
          const neverRan = error === 'aborted' || ['AbortError', 'TypeError'].includes(error.name);
          if (neverRan || (duration === 'sync' && version < 10)) noteTime(error);
          else note('rejected', n, nameOf(error), counters());
        },
      );
    }

    function perform(op) {
      const {kind, n} = op;
      // Node's `EventTarget` may give an event to a listener that is added while it is dispatched.
      if (version === 10 && kind === 'onError' && heard.includes('error')) return;
      if (kind === 'add') add(op);
      else if (kind === 'concurrency') queue.concurrency = n;
      else if (kind === 'timeout') queue.timeout = n > 1 ? n * UNIT + offset(3000) : undefined;
      else if (kind === 'abort') controllers[n % 2].abort('aborted');
      else if (kind.startsWith('on'))
        queue[kind](n).then(
          () => note(kind),
          error => note(kind, nameOf(error)),
        );
      else if (kind !== 'setPriority') queue[kind]();
      else {
        try {
          const id = Math.max(1, tasks - n + 1);
          queue.setPriority(program.exact && id % 4 === 0 ? `task ${id}` : String(id), n - 2);
        } catch (error) {
          note(error.name);
        }
      }
    }

    const listen = (event, listener) =>
      version === 10
        ? queue.addEventListener(event, ({type, detail}) => listener(type, detail))
        : queue.on(event, listener);
    for (const event of FEATURES[version].events) {
      let count = 0;
      listen(event, (...args) => {
        note(event, ...args.map(nameOf), counters());
        count++;
        // p-queue 9 never starts a rate-limited task that an `empty` listener adds. The adapter does.
        if (event === 'empty' && window && version < 10) return;
        heard.push(event);
        for (const each of program.reactions)
          if (each.event === event && each.nth === count) perform(each.operation);
        heard.pop();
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
      if (units !== undefined && (version >= 9 || !window))
        await pass(units * UNIT + offset(200 + index));
    }
    queue.start();
    await pass(400 * UNIT);
    return [...log, ...early.sort()].join('\n');
  });
}
