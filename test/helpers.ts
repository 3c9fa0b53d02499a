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

/** Makes the fake clock move during synchronous code, as real work would. */
export function busyClock() {
  const idleNow = performance.now.bind(performance);
  let spent = 0;
  performance.now = () => idleNow() + spent;
  return ms => void (spent += ms);
}
