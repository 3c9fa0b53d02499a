// The ways in which work is slow or stuck. Each returns what to show.

import {map, Scheduler, Superqueue} from '../../../src';
import {HttpError, httpOptions} from '../../../src/http';
import {never, range, sleep} from '../../helpers';

const refuse = (status, headers = {}) =>
  Promise.reject(new HttpError(new Response(null, {status, headers})));

function pipeline(call, options = {}) {
  const scheduler = new Scheduler({concurrency: 4, ...options});
  const fetched = Superqueue.from(range(1000)).upipe(call, {
    name: 'fetch',
    scheduler,
    id: n => `page ${n}`,
  });
  fetched.consume(() => {}, {name: 'save'}).catch(() => {});
  return fetched;
}

const offline = () =>
  Promise.reject(new TypeError('fetch failed', {cause: {code: 'ECONNREFUSED'}}));

export const symptoms = {
  'a rate limit': () =>
    pipeline(() => sleep(100, 'ok'), {rateLimit: {limit: 20, interval: 60_000}}),
  'a long Retry-After': () =>
    pipeline(
      n => (n < 20 ? sleep(100, 'ok') : refuse(429, {'retry-after': '1800'})),
      httpOptions(),
    ),
  'an outage': () =>
    pipeline(n => (n < 20 ? sleep(100, 'ok') : offline()), {...httpOptions(), concurrency: 50}),
  'a slow server': () => pipeline(() => sleep(8000, 'ok')),
  'a call that hangs': () => pipeline(n => (n === 7 ? never() : sleep(100, 'ok'))),
  'a reader that has stopped'() {
    const fetched = Superqueue.from(range(1000)).upipe(() => sleep(100, 'ok'), {name: 'fetch'});
    fetched[Symbol.asyncIterator]().next();
    return fetched;
  },
  'tasks that wait for their own children'() {
    const scheduler = new Scheduler({concurrency: 2});
    map(range(9), () => sleep(100).then(() => map(range(9), n => n, {scheduler})), {scheduler});
    return scheduler;
  },
};
