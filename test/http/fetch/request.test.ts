import {Readable} from 'node:stream';
import {limitedFetch} from '../../../src/http';
import {boom, useGlobals} from '../../helpers';

const setGlobals = useGlobals();
const url = 'http://a.test/';

/** What the real `fetch` would make of each attempt, when all are refused. */
async function attemptsOf(input, init?, {status = 429, change = () => {}} = {}) {
  const calls = [];
  const fetch = async (...args) => (calls.push(args), new Response(null, {status}));
  const limited = limitedFetch({
    fetch,
    autoStart: false,
    retries: 1,
    retryDelay: 0,
    pace: undefined,
  });
  const response = limited(input, init);
  change();
  limited.scheduler.resume();
  await response;
  return calls;
}
const sent = async (...args) => new Request(...(await attemptsOf(...args))[0]);

test.each([
  ['an object', () => ({a: '1'}), headers => (headers.a = '2')],
  ['pairs', () => [['a', '1']], headers => headers.push(['a', '2'])],
  ['a Map', () => new Map([['a', '1']]), headers => headers.set('a', '2')],
  ['Headers', () => new Headers({a: '1'}), headers => headers.set('a', '2')],
])('headers as %s are sent as they were when fetch was called', async (_, make, change) => {
  const headers = make();
  const [[, init]] = await attemptsOf(url, {headers}, {change: () => change(headers)});
  expect([new Headers(init.headers).get('a'), init.headers instanceof Headers]).toEqual([
    '1',
    headers instanceof Headers,
  ]);
});

test('so is a form', async () => {
  const body = new FormData();
  body.append('a', '1');
  const [[, init]] = await attemptsOf(
    url,
    {method: 'POST', body},
    {change: () => body.set('a', '2')},
  );
  expect([...init.body]).toEqual([['a', '1']]);
});

test('what it has no need to copy is passed on, and nothing is added but a signal', async () => {
  for (const init of [
    {},
    {body: null, headers: null},
    {body: new Blob(['a']), headers: undefined},
    {headers: 'nonsense'},
  ]) {
    const [[, passed]] = await attemptsOf(url, init);
    expect(passed).toStrictEqual({...init, signal: passed.signal});
  }
});

test('a host without FormData, or with one that cannot be read, gets the body as it is', async () => {
  class Form {}
  for (const FormData of [undefined, Form]) {
    setGlobals({FormData});
    const body = new Form();
    expect((await attemptsOf(url, {method: 'POST', body}))[0][1].body).toBe(body);
  }
});

test.each([
  ['a web stream that cannot be iterated', {getReader() {}}],
  ['a Node stream', Readable.from([])],
  ['an old Node stream', {pipe() {}}],
  ['an iterator', [][Symbol.iterator]()],
  ['an async iterable', {async *[Symbol.asyncIterator]() {}}],
])('%s as the body is sent once', async (_, body) => {
  expect(await attemptsOf(url, {method: 'PUT', body})).toHaveLength(1);
});

test.each([
  [undefined, 2],
  ['get', 2],
  ['QUERY', 2],
  ['GETAWAY', 1],
  ['OUTPUT', 1],
])('after a 500 the method %s is sent %d times', async (method, count) => {
  expect(await attemptsOf(url, {method}, {status: 500})).toHaveLength(count);
});

describe('a Request', () => {
  const post = body => new Request(url, {method: 'POST', body, duplex: 'half', headers: {a: '1'}});

  test.each([
    ['none', ''],
    ['its own', 'http://a.test/from'],
  ])('keeps %s as its referrer, unless init resets that', async (_, referrer) => {
    const make = () => new Request(url, {referrer, referrerPolicy: 'origin'});
    for (const init of [undefined, {}, {method: undefined}, {method: 'GET', body: undefined}]) {
      const [ours, bare] = [await sent(make(), init), new Request(make(), init)];
      expect([ours.referrer, ours.referrerPolicy]).toEqual([bare.referrer, bare.referrerPolicy]);
    }
  });

  test('is sent as it was when fetch was called', async () => {
    const request = new Request(url, {headers: {a: '1'}});
    expect(
      (await sent(request, undefined, {change: () => request.headers.set('a', '2')})).headers.get(
        'a',
      ),
    ).toBe('1');
  });

  test('with a stream is passed on itself, and not buffered for a retry', async () => {
    const request = post(new Blob(['a']).stream());
    expect((await attemptsOf(request)).map(([input]) => input === request)).toEqual([true]);
  });

  test('whose body is used is left for fetch to refuse, unless init has another', async () => {
    const request = post('used');
    await request.text();
    expect((await attemptsOf(request)).map(([input]) => input === request)).toEqual([true]);
    const attempts = await attemptsOf(request, {body: 'new'});
    expect(await Promise.all(attempts.map(args => new Request(...args).text()))).toEqual([
      'new',
      'new',
    ]);
  });

  test('without a body is retried, and is not put to the test for a stream', async () => {
    const request = new Request(url);
    const clone = jest.spyOn(request, 'clone');
    expect([(await attemptsOf(request)).length, clone.mock.calls.length]).toEqual([2, 1]);
  });

  test('that is aborted is never sent, unless init takes its signal away', async () => {
    const request = new Request(url, {signal: AbortSignal.abort(boom)});
    await expect(attemptsOf(request)).rejects.toBe(boom);
    expect(await attemptsOf(request, {signal: null})).toHaveLength(2);
  });
});

test('an address that is none is left for fetch to refuse', async () => {
  const limited = limitedFetch({fetch: async input => Promise.reject(input)});
  const keys = [];
  limited.scheduler.on('error', (_, {key}) => keys.push(key));
  await expect(limited(undefined)).rejects.toBe('undefined');
  expect(keys).toEqual(['']);
});
