import {setImmediate} from 'node:timers/promises';
import {defer} from '../src/support/promises';

export {defer};

const realTurn = setImmediate;

/** Lets every pending microtask run, and no fake timer. */
export const flush = () => realTurn();

/** Moves Jest's fake clock, with microtasks running between timers. */
export async function advance(ms) {
  await flush();
  await jest.advanceTimersByTimeAsync(ms);
  await flush();
}

export function useFakeTimers() {
  beforeEach(() => void jest.useFakeTimers({now: 0}));
  afterEach(() => void jest.useRealTimers());
}

export const sleep = (ms, value?) => new Promise(resolve => setTimeout(resolve, ms, value));
export const never = () => new Promise(() => {});
export const range = (size, first = 0) => Array.from({length: size}, (_, i) => first + i);
export const sorted = values => [...values].sort((a, b) => a - b);
export const boom = new Error('boom');
export const throwBoom = () => {
  throw boom;
};

/** A live view of how a promise has settled, and when. */
export function track(promise) {
  const view = {state: 'pending', value: undefined, at: undefined};
  const settle = state => value => Object.assign(view, {state, value, at: performance.now()});
  promise.then(settle('resolved'), settle('rejected'));
  return view;
}

export function logEvents(scheduler) {
  const log = [];
  for (const event of ['add', 'active', 'empty', 'idle', 'drained']) {
    scheduler.on(event, task => log.push(task?.id ? `${event} ${task.id}` : event));
  }
  for (const event of ['retry', 'completed', 'error', 'aborted']) {
    scheduler.on(event, (_, task) => log.push(task.id ? `${event} ${task.id}` : event));
  }
  return log;
}

/** Wraps work that takes `ms`, and records how much of it overlaps. */
export function gauge(ms = 10) {
  const meter = {
    now: 0,
    peak: 0,
    async work(value?) {
      meter.peak = Math.max(meter.peak, ++meter.now);
      await sleep(ms);
      meter.now--;
      return value;
    },
  };
  return meter;
}

/** A source of 0, 1, 2… that records how far it was read and whether it was closed. */
export function counter(size = Infinity) {
  const source = {
    pulled: 0,
    closed: false,
    *[Symbol.iterator]() {
      try {
        while (source.pulled < size) yield source.pulled++;
      } finally {
        source.closed = true;
      }
    },
  };
  return source;
}

/** Replaces globals until the test ends. */
export function useGlobals() {
  const originals = new Map();
  afterEach(() => {
    for (const [name, original] of originals) {
      if (original) Object.defineProperty(globalThis, name, original);
      else delete globalThis[name];
    }
    originals.clear();
  });
  return globals => {
    for (const [name, value] of Object.entries(globals)) {
      if (!originals.has(name))
        originals.set(name, Object.getOwnPropertyDescriptor(globalThis, name));
      Object.defineProperty(globalThis, name, {value, configurable: true, writable: true});
    }
  };
}

/** A `performance` that moves only when it is told that work has taken time. */
export function workClock() {
  let spent = 0;
  return {now: () => spent, spend: ms => void (spent += ms)};
}
