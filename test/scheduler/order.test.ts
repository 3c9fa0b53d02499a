// The timelines of docs/order.md.

import {Scheduler} from '../../src';
import {advance, sleep, throwBoom, useFakeTimers} from '../helpers';

useFakeTimers();

function timeline(options) {
  const scheduler = new Scheduler(options);
  const starts = [];
  const add = (name, more = {}) =>
    scheduler.add(async ({attempt}) => {
      starts.push(`${name} ${performance.now()}`);
      await sleep(100);
      if (more.retries && attempt === 1) throwBoom();
    }, more);
  return {add, starts: () => advance(1000).then(() => starts.join(', '))};
}

test('priorities and a retry', async () => {
  const {add, starts} = timeline({concurrency: 1});
  void [add('a', {retries: 1, retryDelay: 150}), add('b'), add('c')];
  setTimeout(add, 50, 'urgent', {priority: 1});
  expect(await starts()).toBe('a 0, urgent 100, b 200, a 300, c 400');
});

test('keys', async () => {
  const {add, starts} = timeline({concurrency: 2});
  void add('a1', {key: 'a', retries: 1, retryDelay: 100});
  for (const name of ['a2', 'a3', 'b1']) void add(name, {key: name[0]});
  expect(await starts()).toBe('a1 0, b1 0, a1 200, a2 300, a3 400');
});

test('rate limits', async () => {
  const {add, starts} = timeline({rateLimit: {limit: 10, interval: 200, weighted: true}});
  for (const cost of [6, 6, 1]) void add(cost, {cost});
  expect(await starts()).toBe('6 0, 6 200, 1 200');
});
