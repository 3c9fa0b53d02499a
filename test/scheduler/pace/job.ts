// Runs jobs under `httpOptions()` in virtual time.

import {inVirtualTime} from '../../../bench/jobs/virtual-time';
import {Scheduler} from '../../../src';
import {httpOptions} from '../../../src/http';
import {range, sleep} from '../../helpers';

export const refuse = (status, seconds?) =>
  sleep(10).then(() => Promise.reject({status, headers: {'retry-after': seconds}}));

export const fail = (code, more?) =>
  sleep(5).then(() => Promise.reject(Object.assign(new Error('no answer'), {code, ...more})));

export const down = () => fail('ECONNREFUSED');

/**
 * Runs `count` tasks. Besides a scheduler's options it takes `at`, the time at which task n is added, `task`,
 * its options, `processes`, the number of schedulers that take the tasks in turn, and `seed`.
 */
export async function job(count, call, options = {}) {
  const {at, task, processes = 1, seed = +(process.env.PACE_SEED ?? 1), ...others} = options;
  const result = {
    seconds: Infinity,
    lost: [],
    attempts: range(count).fill(0),
    starts: [],
    ends: [],
  };
  await inVirtualTime(1e9, seed, end => {
    const schedulers = range(processes).map(
      () => new Scheduler({...httpOptions(), concurrency: 100, ...others}),
    );
    function add(n) {
      const scheduler = schedulers[n % processes];
      const attempt = () => {
        result.attempts[n]++;
        result.starts.push({n, at: Date.now()});
        return call(n, scheduler);
      };
      return scheduler
        .add(attempt, task?.(n))
        .catch(error => result.lost.push({n, error}))
        .then(() => (result.ends[n] = Date.now()));
    }
    const tasks = range(count).map(n => (at ? sleep(at(n)).then(() => add(n)) : add(n)));
    Promise.all(tasks).then(() => ((result.seconds = Date.now() / 1000), end()));
  });
  return result;
}

/** A server with one of the benchmark's limiters. It counts its refusals. */
export function behind(limiter, {ms = 100, status = 429, hint = undefined} = {}) {
  const travel = () => sleep(2 + Math.round(8 * Math.random()));
  async function serve(cost = 1) {
    await travel();
    const wait = limiter.enter(cost);
    if (wait === undefined) return limiter.work(ms * (0.5 + Math.random()), cost);
    serve.refused++;
    await travel();
    throw {status, headers: {'retry-after': hint?.(wait / 1000)}};
  }
  serve.refused = 0;
  return serve;
}

export const size = (perSecond, spanMs, more?) => ({perSecond, spanMs, mostCost: 1, ...more});
