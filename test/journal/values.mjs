// What comes back from a journal. It runs outside Jest, whose realm has other classes than `v8` makes.
import assert from 'node:assert/strict';
import {EventEmitter} from 'node:events';
import {mock, test} from 'node:test';
import fc from 'fast-check';
import {map} from 'superqueue';
import {openJournal} from 'superqueue/journal';

const opening = openJournal(':memory:');
let ids = 0;

async function roundTrip(value) {
  const options = {journal: await opening, name: 'value', id: () => ids};
  ids++;
  const [first] = await map([0], () => value, options);
  const [again] = await map([0], () => assert.fail('called again'), options);
  assert.deepEqual(again, first);
  return again;
}

class Hidden {
  #data;
  constructor(data) {
    this.#data = data;
  }
  get data() {
    return this.#data;
  }
  get broken() {
    throw new Error('not now');
  }
  get later() {
    return Promise.reject(new Error('unheard'));
  }
  method() {}
}

class Fields {
  handler = () => {};
  constructor(data) {
    this.data = data;
  }
}

class OnlyJson {
  #text;
  constructor(text) {
    this.#text = text;
  }
  toJSON() {
    return this.#text;
  }
}

class ApiError extends Error {
  name = 'ApiError';
}

const pair = (given, kept = given) => ({given, kept});
const key = fc.oneof(
  fc.string(),
  fc.constantFrom('superqueue:class', 'data', '__proto__', 'toJSON', 'cause'),
);
const side = (entries, name) => entries.map(([key, item]) => [key, item[name]]);
const leaf = fc.oneof(
  fc
    .oneof(
      fc.double(),
      fc.string({unit: 'binary'}),
      fc.bigInt(),
      fc.date({noInvalidDate: true}),
      fc.uint8Array(),
      fc.constantFrom(null, true, 'URL', /a/g),
    )
    .map(value => pair(value)),
  fc.webUrl().map(href => pair(new URL(href))),
  fc.string().map(text => pair(new OnlyJson(text), text)),
);

/** Values with what must come back. Getters are followed two deep. */
const value = fc.memo(depth => {
  if (depth <= 1) return leaf;
  const entries = fc.array(fc.tuple(key, value()), {maxLength: 3});
  const both = make => entries.map(all => pair(make(side(all, 'given')), make(side(all, 'kept'))));
  const error = (Class, item) =>
    Object.assign(new Class('boom', {cause: item}), {status: 429, body: item});
  return fc.oneof(
    leaf,
    both(Object.fromEntries),
    both(all => new Map(all)),
    both(all => all.map(([, item]) => item)),
    value().map(({given, kept}) => pair(new Fields(given), {data: kept})),
    value().map(({given, kept}) => pair(error(TypeError, given), error(TypeError, kept))),
    value().map(({given, kept}) =>
      pair(error(ApiError, given), Object.assign(error(Error, kept), {name: 'ApiError'})),
    ),
    ...(depth > 3 ? [value().map(({given, kept}) => pair(new Hidden(given), {data: kept}))] : []),
  );
});

const seeded = {seed: Number(process.env.SEED ?? 1), numRuns: Number(process.env.RUNS ?? 1000)};

test('any value comes back with its data', () =>
  fc.assert(
    fc.asyncProperty(value(5), async ({given, kept}) =>
      assert.deepEqual(await roundTrip(given), kept),
    ),
    seeded,
  ));

test('what cannot be stored is refused by name, and the error carries it', () =>
  fc.assert(
    fc.asyncProperty(
      value(3),
      fc.constantFrom(
        () => {},
        Symbol(),
        new WeakMap(),
        Promise.resolve(),
        new Response(),
        new Blob([]),
        [].values(),
      ),
      async ({given}, bad) => {
        const result = {given, list: [new Fields({bad})]};
        await assert.rejects(
          roundTrip(result),
          error => /`list\.0\.data\.bad` is a/.test(error.message) && error.result === result,
        );
      },
    ),
    {...seeded, numRuns: 100},
  ));

test('an instance that hides all its state is refused, and as a member it is warned of', async () => {
  class Secret {
    static name = `Secret${ids}`; // Each name is warned of once.
    reveal() {}
  }
  const warn = mock.method(process, 'emitWarning', () => {});
  await assert.rejects(roundTrip(new Secret()), /a Secret\d+, which has no fields/);
  assert.deepEqual(await roundTrip({part: new Secret()}), {part: {}});
  assert.match(warn.mock.calls[0].arguments[0], /`part`/);
  warn.mock.restore();
});

test('getters that make instances without end are not followed for ever', async () => {
  class Money {
    constructor(cents) {
      this.cents = cents;
    }
    get double() {
      return new Money(this.cents * 2);
    }
  }
  assert.deepEqual(await roundTrip(new Money(1)), {
    cents: 1,
    double: {cents: 2, double: {cents: 4}},
  });
});

test('an HTTP client’s error keeps its data, without its socket or its credentials', async () => {
  const config = {headers: {Authorization: 'secret', accept: 'a'}, adapter() {}};
  const error = Object.assign(new Error('refused'), {
    config,
    request: new EventEmitter(),
    response: {status: 400},
  });
  error.cause = error;
  const kept = (await roundTrip({error})).error;
  assert.deepEqual(
    {...kept},
    {config: {headers: {accept: 'a'}}, response: {status: 400}, cause: kept},
  );
  assert.equal(kept.stack, error.stack);
});

test('errors of every kind keep their name and fields', async () => {
  const [many, aborted] = await roundTrip([
    new AggregateError([new RangeError('one')], 'many'),
    new DOMException('no', 'AbortError'),
  ]);
  assert.deepEqual(
    [many.name, many.errors, aborted.name, aborted.message, aborted.code],
    ['AggregateError', [new RangeError('one')], 'AbortError', 'no', 20],
  );
});

test('what getters add does not put a result over the size limit', async () => {
  const text = 'x'.repeat(9 * 2 ** 20);
  assert.equal((await roundTrip(Object.assign(new Hidden(text), {text}))).data, text);
});
