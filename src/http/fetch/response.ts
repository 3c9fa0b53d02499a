// Takes a response's body into a relay, and makes a response like it whose body comes out of that.

import {host, tryHost} from '../../host/globals.js';
import {noop} from '../../support/promises.js';
import {type Chunk, type Reader, Relay} from './relay.js';

/** The body of a response of node-fetch. */
interface NodeStream extends AsyncIterable<Uint8Array> {
  readonly constructor: {from(chunks: AsyncIterable<Chunk>, options: object): NodeStream};
  on(event: 'close' | 'error', listener: () => void): this;
  destroy(): void;
}

const isNodeStream = (body: unknown): body is NodeStream =>
  'pipe' in Object(body) && 'from' in Object(body).constructor;

/** A response that has no stream needs none. */
export function relayOf({body}: Response, signal: AbortSignal | undefined): Relay | undefined {
  const given: unknown = body;
  if (!isNodeStream(given)) return body?.getReader && new Relay(body.getReader(), signal);
  const chunks = given.on('error', noop)[Symbol.asyncIterator]();
  const read = (() => chunks.next()) as Reader['read'];
  return new Relay({read, cancel: async () => given.destroy()}, signal);
}

function webStream(relay: Relay, headers: Headers): object {
  const source = {
    async pull(controller: ReadableByteStreamController): Promise<void> {
      const chunk = await relay.next();
      if (chunk !== undefined) return controller.enqueue(chunk);
      controller.close();
      controller.byobRequest?.respond(0);
    },
    cancel: (reason: unknown): void => relay.abort(reason),
  };
  // Not every host has streams of bytes.
  const stream =
    tryHost(() => new ReadableStream({...source, type: 'bytes'})) ??
    new ReadableStream(source as never, {highWaterMark: 0});
  // Workers store a stream only if its length is known.
  const length = host.FixedLengthStream && Number(headers.get('content-length'));
  if (!length || headers.has('content-encoding')) return stream;
  const {readable, writable} = new host.FixedLengthStream!(length);
  stream.pipeTo(writable).catch(noop);
  return readable;
}

function nodeStream(relay: Relay, like: NodeStream): object {
  async function* chunks(): AsyncIterable<Chunk> {
    for (let chunk; (chunk = await relay.next());) yield chunk;
  }
  const stream = like.constructor.from(chunks(), {objectMode: false});
  return stream.on('close', () => relay.abort(undefined));
}

const HEAD = ['url', 'redirected', 'type', 'headers', 'status', 'statusText', 'ok'] as const;

/** The constructor cannot set all of these, and `clone` would lose them again. */
function dress(response: Response, head: Response): Response {
  const clone = (): Response => dress(Object.getPrototypeOf(response).clone.call(response), head);
  for (const key of HEAD)
    if (response[key] !== head[key])
      Object.defineProperty(response, key, {value: head[key], configurable: true});
  Object.defineProperty(response, 'clone', {value: clone, configurable: true, writable: true});
  return response;
}

export function relayed(original: Response, relay: Relay): Response {
  const {headers, status, statusText, size} = original as Response & {size?: number};
  const like: unknown = original.body;
  const Kind = isNodeStream(like) ? (original.constructor as typeof Response) : Response;
  const body = (isNodeStream(like) ? nodeStream(relay, like) : webStream(relay, headers)) as never;
  relay.abortWhenDropped(body);
  // A server may send a status that the constructor refuses. `size` is node-fetch's limit on a body.
  const head = {status, statusText, headers, size};
  return dress(tryHost(() => new Kind(body, head)) ?? new Kind(body, {headers}), original);
}
