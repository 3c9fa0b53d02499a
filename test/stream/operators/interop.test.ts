// Real files and a real loopback server, so these wait for events and use no timers.

import {once} from 'node:events';
import {
  createReadStream,
  createWriteStream,
  mkdtempSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import {createServer} from 'node:http';
import {tmpdir} from 'node:os';
import {join} from 'node:path';
import {createInterface} from 'node:readline';
import {PassThrough, Readable, Writable} from 'node:stream';
import {pipeline} from 'node:stream/promises';
import {Superqueue} from '../../../src';
import {boom, counter, defer, flush, never, range, throwBoom} from '../../helpers';

const folder = mkdtempSync(join(tmpdir(), 'superqueue-'));
const file = join(folder, 'lines.txt');
const lines = range(50_000).map(n => `line ${n}`);
beforeAll(() => writeFileSync(file, lines.join('\n')));
afterAll(() => rmSync(folder, {recursive: true}));

const closed = stream =>
  stream.closed || new Promise(resolve => stream.once('close', () => resolve(true)));
const failing = () => Superqueue.from(counter()).pipe(n => (n < 3 ? `${n}` : throwBoom()));

/** An endless source, and a promise that it has been closed. */
function endless(value) {
  const {promise, resolve} = defer();
  const queue = Superqueue.from(
    (function* () {
      try {
        for (;;) yield value;
      } finally {
        resolve(true);
      }
    })(),
  );
  return {queue, closed: promise};
}

describe('sources', () => {
  test('a file is read whole, through readline, even by a late reader', async () => {
    const input = createReadStream(file);
    const queue = Superqueue.from(createInterface({input}));
    await once(input, 'data');
    expect(await queue.collect()).toEqual(lines);
  });

  test.each([
    ['a Readable', input => input],
    ['readline', input => createInterface({input})],
    ['a web stream', input => Readable.toWeb(input)],
  ])('%s is closed when its reader stops', async (_, wrap) => {
    const input = createReadStream(file, {highWaterMark: 64});
    expect(await Superqueue.from(wrap(input)).take(2).collect()).toHaveLength(2);
    expect(await closed(input)).toBe(true);
  });

  test('a Readable is paced by its reader', async () => {
    const source = counter();
    Superqueue.from(Readable.from(source)).consume(never, 1);
    await flush();
    expect(source.pulled).toBeLessThan(40);
  });

  test('a Readable that fails before it has a reader tells that reader', async () => {
    const input = createReadStream(join(folder, 'missing'));
    const queue = Superqueue.from(input);
    await closed(input);
    await expect(queue.collect()).rejects.toMatchObject({code: 'ENOENT'});
  });

  test('stuck streams are destroyed and cancelled', async () => {
    const cancel = jest.fn();
    const [node, web] = [new PassThrough(), new ReadableStream({pull: never, cancel})];
    const queues = [Superqueue.from(node), Superqueue.from(web)];
    const result = Superqueue.merge(...queues).collect();
    await flush();
    queues[0].cancel();
    const error = await result.catch(error => error);
    expect([node.destroyed, web.locked, cancel.mock.calls]).toEqual([true, false, [[error]]]);
  });

  test('a web stream passes on its end and its error', async () => {
    const whole = ReadableStream.from([1, 2]);
    expect([await Superqueue.from(whole).collect(), whole.locked]).toEqual([[1, 2], false]);
    await expect(Superqueue.from(new ReadableStream({pull: throwBoom})).collect()).rejects.toBe(
      boom,
    );
  });
});

describe('sinks', () => {
  const sinks = [
    ['pipeline', queue => queue],
    ['Readable.from', queue => Readable.from(queue)],
    ['toReadableStream', queue => Readable.fromWeb(queue.toReadableStream(), {objectMode: true})],
  ];

  describe.each(sinks)('%s', (name, wrap) => {
    test('writes a file', async () => {
      const path = join(folder, name);
      await pipeline(
        wrap(Superqueue.from(lines.slice(0, 3000)).pipe(line => `${line}\n`)),
        createWriteStream(path),
      );
      expect(readFileSync(path, 'utf8')).toBe(`${lines.slice(0, 3000).join('\n')}\n`);
    });

    test('passes an error on', async () => {
      await expect(pipeline(wrap(failing()), new PassThrough())).rejects.toBe(boom);
    });

    test('paces the source, and closes it when the destination fails', async () => {
      const {queue, closed} = endless('x');
      const destination = new Writable({objectMode: true, write() {}});
      const done = pipeline(wrap(queue), destination);
      await flush();
      await flush();
      expect(queue.pushCount()).toBeLessThan(100);
      destination.destroy(boom);
      await expect(done).rejects.toBe(boom);
      expect(await closed).toBe(true);
    });
  });

  test('a web stream gives every value before the error, and can be cancelled mid-read', async () => {
    const seen = [];
    await expect(
      failing()
        .toReadableStream()
        .pipeTo(new WritableStream({write: value => void seen.push(value)})),
    ).rejects.toBe(boom);
    expect(seen).toEqual(['0', '1', '2']);
    const queue = new Superqueue();
    const reader = queue.toReadableStream().getReader();
    const read = reader.read();
    await flush();
    await reader.cancel();
    expect([(await read).done, queue.ended]).toEqual([true, true]);
  });
});

describe('over HTTP', () => {
  let server;
  async function serve(handler) {
    server = createServer(handler).listen(0, '127.0.0.1');
    await once(server, 'listening');
    return `http://127.0.0.1:${server.address().port}`;
  }
  afterEach(() => server.close().closeAllConnections());

  test('a queue is served, and a fetch body read', async () => {
    const url = await serve((_, response) =>
      pipeline(
        Superqueue.from(lines)
          .batch(500)
          .pipe(batch => batch.join('')),
        response,
      ),
    );
    const chunks = await Superqueue.from((await fetch(url)).body).collect();
    expect(Buffer.concat(chunks).toString()).toBe(lines.join(''));
  });

  test('a client that stops reading disconnects, and that closes the server’s source', async () => {
    const {queue, closed} = endless('x'.repeat(10_000));
    const url = await serve((_, response) => pipeline(queue, response).catch(() => {}));
    await Superqueue.from((await fetch(url)).body)
      .take(3)
      .discard();
    expect(await closed).toBe(true);
  });

  test('a disconnect reaches a queue that has nothing to send, through Readable.from', async () => {
    const queue = new Superqueue();
    queue.push('hello');
    const url = await serve((_, response) =>
      pipeline(Readable.from(queue), response).catch(() => {}),
    );
    await Superqueue.from((await fetch(url)).body)
      .take(1)
      .discard();
    await queue.waitForEnd();
    expect(() => queue.push('more')).toThrow('stopped');
  });

  test('a failure on the server fails the client’s pipeline', async () => {
    const queue = new Superqueue();
    queue.push('hello');
    const url = await serve((_, response) => pipeline(queue, response).catch(() => {}));
    const reading = Superqueue.from((await fetch(url)).body).consume(() => queue.fail(boom));
    await expect(reading).rejects.toThrow('terminated');
  });
});
