// Every public function, given wrong types, wrong values and callbacks that throw.

import {backoff, each, filter, map, Queue, Scheduler, showProgress, Superqueue} from '../src';
import {boom, never, throwBoom, useFakeTimers} from './helpers';

useFakeTimers();

const same = value => value;
const values = () => Superqueue.fromArray([1]);

/** By kind of argument: the values of the wrong type, and those of the right type that are wrong. */
const notNumbers = ['1', null, true, {}, 1n];
const kinds = {
  number: [notNumbers, [NaN]],
  delay: [notNumbers, [NaN, -1]],
  amount: [notNumbers, [NaN, -1, Infinity]],
  positive: [notNumbers, [NaN, -1, 0]],
  count: [notNumbers, [NaN, -1, 1.5]],
  limit: [notNumbers, [NaN, -1, 0, 1.5]],
  boolean: [[0, 'true', null], []],
  string: [[1, null, {}], []],
  function: [[1, 'f', null, {}, Promise.resolve()], []],
  key: [[null, {}, true], [NaN]],
  instance: [[null, {}, 'text'], []],
  signal: [[0, {}, {aborted: false}, new AbortController()], []],
  source: [[null, undefined, 1, {}, Promise.resolve([])], []],
  object: [[null, 'text', []], []],
};

const attempt = {timeout: 'positive', retries: 'count', retryDelay: 'delay', retryIf: 'function'};
const task = {
  ...attempt,
  maxWait: 'delay',
  priority: 'number',
  id: 'string',
  signal: 'signal',
  key: 'key',
  cost: 'amount',
  dedupe: 'boolean',
};
const work = {
  ...attempt,
  concurrency: 'limit',
  priority: 'number',
  key: 'function',
  cost: 'function',
  name: 'string',
  scheduler: 'instance',
};
const scheduler = {
  ...attempt,
  maxWait: 'delay',
  concurrency: 'limit',
  maxSize: 'count',
  keyConcurrency: 'limit',
  autoStart: 'boolean',
  holdSlot: 'boolean',
};

/** `throws` or `rejects`, the call, and its options. */
const withOptions = {
  Scheduler: ['throws', options => new Scheduler(options), scheduler],
  Queue: ['throws', options => new Queue(options), scheduler],
  rateLimit: [
    'throws',
    options =>
      new Scheduler({
        rateLimit: [
          options?.constructor === Object ? {limit: 1, interval: 1, ...options} : options,
        ],
      }),
    {limit: 'limit', interval: 'positive', weighted: 'boolean'},
  ],
  close: ['rejects', options => new Queue().close(options), {abort: 'boolean'}],
  backoff: [
    'throws',
    backoff,
    {base: 'amount', factor: 'positive', max: 'delay', jitter: 'boolean'},
  ],
  Superqueue: ['throws', options => new Superqueue(options), {maxSize: 'limit', signal: 'signal'}],
  from: ['throws', options => Superqueue.from([], options), {signal: 'signal'}],
  batch: ['throws', options => values().batch(1, options), {idleMs: 'delay', maxWaitMs: 'delay'}],
  showProgress: [
    'throws',
    options => showProgress(values(), options),
    {total: 'amount', output: 'instance'},
  ],
  consume: ['rejects', options => values().consume(same, options), {...work, onError: 'function'}],
};
for (const name of ['add', 'enqueue'])
  withOptions[name] = ['rejects', options => new Queue()[name](same, options), task];
withOptions.addAll = ['rejects', options => new Queue().addAll([], options), task];
for (const fn of [map, each, filter])
  withOptions[fn.name] = [
    'rejects',
    options => fn([1], same, options),
    {...work, signal: 'signal'},
  ];
for (const name of ['upipe', 'opipe', 'usplit'])
  withOptions[name] = [
    'throws',
    options => values()[name](same, options),
    {...work, onError: 'function'},
  ];

/** `throws` or `rejects`, the name in the message, its kind, and the call. */
const withArgument = [
  ['rejects', 'task', 'function', value => new Queue().add(value)],
  ['rejects', 'task', 'function', value => new Queue().enqueue(value)],
  ['rejects', 'tasks', 'source', value => new Queue().addAll(value)],
  ['rejects', 'tasks[1]', 'function', value => new Queue().addAll([throwBoom, value])],
  ['rejects', 'limit', 'positive', value => new Queue().onSizeLessThan(value)],
  ['throws', 'ms', 'number', value => new Queue().pauseFor(value)],
  ['throws', 'id', 'string', value => new Queue().cancel(value)],
  ['throws', 'id', 'string', value => new Queue().setPriority(value, 1)],
  ['throws', 'priority', 'number', value => new Queue().setPriority('id', value)],
  ['throws', 'concurrency', 'limit', value => (new Queue().concurrency = value)],
  ['throws', 'timeout', 'positive', value => (new Queue().timeout = value)],
  ['rejects', 'items', 'source', value => map(value, same)],
  ['rejects', 'callback', 'function', value => map([], value)],
  ['throws', 'source', 'source', value => Superqueue.from(value)],
  ['throws', 'array', 'source', value => Superqueue.fromArray(value)],
  ['throws', 'queue', 'source', value => values().umerge(value)],
  ['throws', 'target', 'source', value => showProgress(value)],
  ['throws', 'concurrency', 'limit', value => values().concurrency(value)],
  ['throws', 'buffer', 'limit', value => values().buffer(value)],
  ['throws', 'size', 'limit', value => values().batch(value)],
  ['throws', 'count', 'count', value => values().take(value)],
  ['throws', 'count', 'limit', value => values().clone(value)],
  ...['pipe', 'upipe', 'opipe', 'split', 'usplit'].map(name => [
    'throws',
    'callback',
    'function',
    value => values()[name](value),
  ]),
  ...['consume', 'map', 'mapParallel'].map(name => [
    'rejects',
    'callback',
    'function',
    value => values()[name](value),
  ]),
];

async function errorOf(how, call) {
  if (how === 'rejects') return call().then(() => 'no error', same);
  try {
    call();
    return 'no error';
  } catch (error) {
    return error;
  }
}

async function expectRefusals(how, name, kind, call) {
  for (const [index, type] of [TypeError, RangeError].entries()) {
    for (const value of kinds[kind][index]) {
      const error = await errorOf(how, () => call(value));
      expect([value, error]).toEqual([value, expect.any(type)]);
      expect(error.message).toMatch(/^Expected `.+` to be .+, got .+$/);
      expect(error.message).toContain(name);
    }
  }
}

describe.each(Object.entries(withOptions))('%s', (name, [how, call, options]) => {
  test.each(Object.entries(options))('refuses a bad %s', (option, kind) =>
    expectRefusals(how, option, kind, value => call({[option]: value})),
  );

  test('refuses options that are not an object', () =>
    expectRefusals(how, name === 'rateLimit' ? name : 'options', 'object', value =>
      call(Array.isArray(value) ? [value] : value),
    ));

  if (options !== task) {
    test('refuses an unknown option', async () => {
      const error = await errorOf(how, () => call({concurency: 1}));
      expect(error).toBeInstanceOf(TypeError);
      expect(error.message).toMatch(/^Unknown option `concurency`; expected one of: \w+/);
    });
  }
});

test.each(withArgument)('%s on a bad %s (%#)', expectRefusals);

test.each([
  ['4', '"4"'],
  [4n, '4n'],
  [null, 'null'],
  [[], 'an array'],
  [{}, 'an object'],
  [same, 'a function'],
  [Promise.resolve(), 'a promise'],
  [Symbol('s'), 'Symbol(s)'],
  [Object.create(null), 'an object'],
])('a message shows what was received (%#)', (concurrency, shown) => {
  expect(() => new Queue({concurrency})).toThrow(
    `Expected \`concurrency\` to be an integer from 1 up or Infinity, got ${shown}`,
  );
});

test('dedupe needs an id, and a priority is a number', async () => {
  await expect(new Queue().add(same, {dedupe: true})).rejects.toThrow(
    '`id` to be a string when `dedupe` is set',
  );
  await expect(new Queue().add(same, NaN)).rejects.toThrow(RangeError);
});

test('a refused stage or setting leaves things as they were', async () => {
  const queue = values();
  expect(() => queue.upipe(same, {retries: -1})).toThrow();
  expect(() => queue.batch(0)).toThrow();
  expect(await queue.collect()).toEqual([1]);
  const rateLimit = {limit: 1, interval: 10};
  const limited = new Scheduler({rateLimit});
  expect(() => (limited.rateLimit = {limit: 1})).toThrow('rateLimit.interval');
  expect(limited.rateLimit).toBe(rateLimit);
});

describe('a callback that misbehaves fails its own work and no other', () => {
  const retried = options => scheduler =>
    scheduler.add(() => Promise.reject('first'), {retries: 1, ...options});
  const staged = options => scheduler => values().consume(same, {scheduler, ...options});
  const iterating =
    (next, symbol = Symbol.iterator) =>
    scheduler =>
      map({[symbol]: () => ({next})}, same, {scheduler});

  test.each([
    ['retryDelay throws', retried({retryDelay: throwBoom}), 'boom'],
    ['retryDelay returns NaN', retried({retryDelay: () => NaN}), '`retryDelay()`'],
    ['retryIf throws', retried({retryIf: throwBoom}), 'boom'],
    ['retryIf is async', retried({retryIf: async () => false}), '`retryIf()`'],
    ['then throws', scheduler => scheduler.add(() => ({then: throwBoom})), 'boom'],
    [
      'reading then throws',
      scheduler =>
        scheduler.add(() => ({
          get then() {
            throw boom;
          },
        })),
      'boom',
    ],
    [
      'a thenable settles twice',
      scheduler => scheduler.add(() => ({then: (yes, no) => (no(boom), yes(1))})),
      'boom',
    ],
    [
      'an option getter throws',
      scheduler =>
        scheduler.add(same, {
          get timeout() {
            throw boom;
          },
        }),
      'boom',
    ],
    ['key throws', staged({key: throwBoom}), 'boom'],
    ['key returns an object', staged({key: () => ({})}), '`key()`'],
    ['cost throws', staged({cost: throwBoom}), 'boom'],
    ['cost is negative', staged({cost: () => -1}), '`cost()`'],
    ['a batch predicate throws', () => values().batch(throwBoom).collect(), 'boom'],
    [
      'a batch predicate is async',
      () =>
        values()
          .batch(async () => true)
          .collect(),
      '`predicate()`',
    ],
    [
      'split returns no pair',
      () => values().split(same)[0].collect(),
      '[value, 0], [value, 1] or undefined, got 1',
    ],
    [
      'usplit names no branch',
      scheduler =>
        values()
          .usplit(n => [n, 2], {scheduler})[0]
          .collect(),
      '0 or 1, got 2',
    ],
    ['an iterator throws', iterating(throwBoom), 'boom'],
    ['an iterator returns nothing', iterating(() => {}), '`next()`'],
    ['an async iterator throws', iterating(throwBoom, Symbol.asyncIterator), 'boom'],
    [
      'an async iterator returns nothing',
      iterating(async () => {}, Symbol.asyncIterator),
      '`next()`',
    ],
    [
      'an inner iterable throws',
      () =>
        Superqueue.fromArray([{[Symbol.iterator]: throwBoom}])
          .flat()
          .collect(),
      'boom',
    ],
    [
      'closing a source throws',
      () =>
        Superqueue.from({
          [Symbol.iterator]: () => ({next: () => ({value: 1}), return: () => JSON.parse('')}),
        }).consume(throwBoom),
      'boom',
    ],
    [
      'an array element throws',
      scheduler => map(Object.defineProperty([1, 2, 3], 2, {get: throwBoom}), same, {scheduler}),
      'boom',
    ],
  ])('%s', async (_, start, message) => {
    const scheduler = new Queue();
    await expect(start(scheduler)).rejects.toThrow(message);
    expect(await scheduler.add(() => 'unharmed')).toBe('unharmed');
    expect(scheduler.isIdle).toBe(true);
  });

  test('retryIf may cancel its own task', async () => {
    const queue = new Queue({holdSlot: true});
    const task = queue.add(throwBoom, {id: 'x', retries: 1, retryIf: () => queue.cancel('x')});
    await expect(task).rejects.toThrow('cancelled');
    expect(queue.isIdle).toBe(true);
  });

  test('a value whose key or route is bad goes to onError', async () => {
    const onError = jest.fn();
    const key = n => (n === 0 ? throwBoom() : n);
    const [good] = Superqueue.fromArray([0, 1, 2]).usplit(n => (n === 1 ? 'bad' : [n, 0]), {
      key,
      onError,
    });
    expect(await good.collect()).toEqual([2]);
    expect(onError.mock.calls).toEqual([
      [boom, 0],
      [expect.any(TypeError), 1],
    ]);
  });

  test('key may cancel its own stage', async () => {
    const queue = values();
    await expect(queue.consume(never, {key: () => (queue.cancel(), 1)})).rejects.toThrow(
      'cancelled',
    );
  });
});
