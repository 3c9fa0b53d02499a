import {reactive, ref} from 'vue';
import {map, Queue, showProgress, Superqueue} from '../../src';
import PQueue, {AbortError, PriorityQueue} from '../../src/p-queue';
import {advance, never, throwBoom, track, useFakeTimers, useGlobals} from '../helpers';

const setGlobals = useGlobals();
useFakeTimers();

describe.each([
  ['ref', value => ref(value).value],
  ['reactive', value => reactive({value}).value],
])('inside Vue’s %s', (_, wrap) => {
  test('everything works', async () => {
    const scheduler = wrap(new Queue());
    expect(await scheduler.add(context => wrap(context).signal.aborted)).toBe(false);
    expect(await wrap(new PQueue()).add(() => 1)).toBe(1);
    expect(wrap(new PriorityQueue()).size).toBe(0);
    const merged = Superqueue.merge(wrap(Superqueue.from([1])));
    const doubled = wrap(merged).upipe(n => n * 2, {scheduler});
    expect(await wrap(doubled).collect()).toEqual([2]);
  });
});

describe('with React Native’s AbortController, which keeps no reason', () => {
  class Polyfill {
    signal = Object.assign(new EventTarget(), {aborted: false});
    abort() {
      this.signal.aborted = true;
      this.signal.dispatchEvent(new Event('abort'));
    }
  }
  beforeEach(() => setGlobals({AbortController: Polyfill}));

  test('PQueue still knows its own timeout, and rejects an abort with an error', async () => {
    const queue = new PQueue({timeout: 10});
    const controller = new Polyfill();
    const tasks = [{}, {signal: controller.signal}].map(options =>
      track(queue.add(never, options)),
    );
    controller.abort();
    await advance(10);
    expect(tasks[0]).toMatchObject({state: 'resolved', value: undefined});
    expect(tasks[1].value).toBeInstanceOf(AbortError);
  });

  test('an abort that throws does not stop the scheduler', async () => {
    const queue = new Queue({timeout: 10});
    track(queue.add(({signal}) => ((signal.dispatchEvent = throwBoom), never())));
    const next = track(queue.add(() => 'ran'));
    await advance(10);
    expect(next.value).toBe('ran');
  });
});

test('where Node’s functions exist only to throw, the package loads and runs', async () => {
  const lines = jest.spyOn(console, 'error').mockImplementation(() => {});
  const stub = Object.create(process, {
    getBuiltinModule: {value: throwBoom},
    stderr: {get: throwBoom},
  });
  setGlobals({process: stub});
  jest.resetModules();
  const fresh = await import('../../src');
  expect(await fresh.map([1, 2], n => n + 1, 1)).toEqual([2, 3]);
  showProgress(new Queue())();
  expect(lines).toHaveBeenCalledTimes(1);
  lines.mockRestore();
});

test('`signal: null` is no signal, as for fetch', async () => {
  const options = {signal: null};
  const fed = new Superqueue(options);
  fed.push(5);
  fed.end();
  const results = await Promise.all([
    new Queue().add(() => 1, options),
    new PQueue().add(() => 2, options),
    map([3], n => n, options),
    Superqueue.from([4], options).collect(),
    fed.collect(),
  ]);
  expect(results.flat()).toEqual([1, 2, 3, 4, 5]);
});
