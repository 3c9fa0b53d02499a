import {deserialize} from 'node:v8';
import {fromBytes, toBytes} from '../../src/codec/bytes';
import {inspect} from 'node:util';
import {remote, RemoteError, serve} from '../../src/remote';
import {packError, packValue, unpack} from '../../src/remote/envelope';
import stored from './version-1.json';

const overTheWire = envelope => unpack(JSON.parse(JSON.stringify(envelope)));
function thrownBy(call) {
  try {
    call();
  } catch (error) {
    return error;
  }
  throw new Error('Nothing was thrown');
}
const sendError = (error, maxBytes = 1e6) =>
  thrownBy(() => overTheWire(packError(error, maxBytes)));

describe('envelopes stored in version 1 still open', () => {
  test('a value', () => {
    const {date, map, set, buffer, floats, ...rest} = unpack(stored.value);
    expect(Object.entries(rest)).toEqual([
      ['nothing', undefined],
      ['big', 2n ** 70n],
    ]);
    expect([date.getTime(), map.get('k'), set.has(1), buffer.toString(), floats[0]]).toEqual([
      86_400_000,
      NaN,
      true,
      'hi',
      1.5,
    ]);
  });

  test('a value with causes, in the order in which Node 20 wrote them', () => {
    const value =
      '/w9vIgVlcnJvcnJUbSIFb3V0ZXJjclJtIgVpbm5lcmNcCgJoaXMiC2lubmVyIHN0YWNrLnMiC291dGVyIHN0YWNrLnsB';
    const {error} = unpack({version: 1, value});
    expect([error.stack, error.cause.stack]).toEqual(['outer stack', 'inner stack']);
    expect(Buffer.from(error.cause.cause.buffer).toString()).toBe('hi');
  });

  test('an error, and a thrown value', () => {
    const error = thrownBy(() => unpack(stored.error));
    expect(error).toBeInstanceOf(RangeError);
    expect(error).toMatchObject({
      message: 'out of range',
      code: 'E_OUTER',
      status: 416,
      cause: {message: 'inner', code: 'E_INNER'},
    });
    expect(error.stack).toContain('at handler (worker.js:2:2)');
    expect(thrownBy(() => unpack(stored.thrown))).toBe('text');
  });
});

test('earlier releases get an error’s cause after its stack, where every version of Node reads it', () => {
  const error = Object.assign(new Error('', {cause: 'the cause'}), {stack: 'the stack'});
  const bytes = toBytes(error);
  expect(
    bytes
      .toString('latin1')
      .match(/the \w{5}/g)
      .slice(0, 2),
  ).toEqual(['the stack', 'the cause']);
  expect(deserialize(bytes)).toMatchObject({stack: 'the stack', cause: 'the cause'});
});

test.each([undefined, null, 0, '', NaN])('%p can be a value, and be thrown', value => {
  expect(overTheWire(packValue('input', value, 100))).toBe(value);
  expect(sendError(value)).toBe(value);
});

test('an error keeps what can be sent of it, whatever else it holds', () => {
  class HttpError extends Error {
    name = 'HttpError';
    retry = () => {};
    get code() {
      return 'E_HTTP';
    }
  }
  const error = new HttpError('failed');
  error.cause = error;
  const copy = sendError(error);
  expect(copy).toMatchObject({
    name: 'HttpError',
    message: 'failed',
    code: 'E_HTTP',
    stack: error.stack,
  });
  expect([copy.retry, copy.cause.cause.name]).toEqual([undefined, 'HttpError']);
  expect(sendError(() => {})).toBe('a function');
});

test('what cannot be sent, or is too large, is refused with the reason', () => {
  const unsendable = text => ({
    code: 'ERR_REMOTE_UNSENDABLE',
    message: expect.stringMatching(text),
  });
  expect(thrownBy(() => packValue('input', {fn() {}}, 100))).toMatchObject(
    unsendable(/^The input cannot be sent: Its member `fn` is a function/),
  );
  expect(thrownBy(() => packValue('result', 'x'.repeat(200), 100))).toMatchObject(
    unsendable(/takes 2\d\d bytes, and `maxBytes` is 100/),
  );
  const tooLarge = sendError(new Error('x'.repeat(200)), 100);
  expect(tooLarge).toBeInstanceOf(RemoteError);
  expect(tooLarge).toMatchObject(unsendable(/^The error takes/));
});

test.each([
  [{version: 2, value: stored.value.value}, 'format version 1, got 2'],
  [null, 'got undefined'],
  [{version: 1}, 'damaged'],
  [{version: 1, value: stored.value.value.slice(0, 30)}, 'damaged'],
  [{version: 1, error: stored.value.value}, 'damaged'],
])('an unknown or damaged envelope is refused (%#)', (envelope, text) => {
  expect(thrownBy(() => unpack(envelope))).toMatchObject({
    code: 'ERR_REMOTE_FORMAT',
    message: expect.stringContaining(text),
  });
});

describe('bad arguments are refused before anything connects', () => {
  const connection = {path: '/nonexistent/superqueue.sock'};
  const handler = () => {};

  test.each([
    [() => remote('a'), TypeError, '`options`'],
    [() => remote('a', {}), TypeError, '`connection`'],
    [() => remote('a:b', {connection}), RangeError, '`name`'],
    [() => remote('a', {connection, priority: 0.5}), RangeError, '`priority`'],
    [() => remote('a', {connection, retries: 1}), TypeError, 'Unknown option `retries`'],
    [() => remote('a', {connection: {isCluster: true}}), TypeError, 'cluster'],
    [() => remote('a', {connection: {...connection, keyPrefix: 'x'}}), TypeError, '`keyPrefix`'],
    [() => serve('a', handler, {}), TypeError, '`connection`'],
    [() => serve('a', 'handler', {connection}), TypeError, '`handler`'],
    [() => serve('a', handler, {connection, concurrency: Infinity}), RangeError, '`concurrency`'],
    [
      () => serve('a', handler, {connection, rateLimit: {limit: 1}}),
      TypeError,
      '`rateLimit.interval`',
    ],
    [() => serve('a', handler, {connection, rerunAfterMs: 1}), RangeError, '`rerunAfterMs`'],
  ])('%#', (call, type, text) => {
    expect(call).toThrow(type);
    expect(call).toThrow(text);
  });

  test.each([
    'redis://:hunter#2@127.0.0.1',
    'redis://app:12#hunter@127.0.0.1',
    'redis://app:1/hunter@127.0.0.1',
    'redis://:hunter%@127.0.0.1',
    'https://:hunter@127.0.0.1',
  ])('the URL %s is refused without being quoted', url => {
    const error = thrownBy(() => remote('a', {connection: url}));
    expect([error.name, inspect(error).includes('hunter')]).toEqual(['TypeError', false]);
  });

  test('as are calls that could not go out', async () => {
    const call = remote('a', {connection, maxBytes: 10});
    await expect(call('x'.repeat(20))).rejects.toThrow(RemoteError);
    await expect(call(1, {signal: AbortSignal.abort()})).rejects.toThrow('aborted');
    await expect(call(1, 0, {signal: 'no'})).rejects.toThrow('`signal`');
    await call.close();
    await expect(call(1)).rejects.toThrow('closed');
  });
});

test('a reader that knows only `v8.deserialize` gets an error with its cause', () => {
  const bytes = toBytes({error: Object.assign(new Error('boom', {cause: 1}), {status: 500})});
  const {error} = deserialize(bytes);
  expect([error.message, error.cause, fromBytes(bytes).error.status]).toEqual(['boom', 1, 500]);
  expect(fromBytes(toBytes(bytes)).equals(bytes)).toBe(true);
});
