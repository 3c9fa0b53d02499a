import {afterDelay} from '../host/event-loop.js';
import {END, isSource, PENDING, type Source, SourceReader} from '../host/source-reader.js';
import {wrongType} from '../support/check.js';
import {defer} from '../support/promises.js';
import {noteAnswer} from './host-names.js';

/** Enough of a `Response`, so that those of undici, node-fetch and other realms pass. */
interface ResponseLike {
  readonly ok: boolean;
  readonly status: number;
  readonly url: string;
  readonly headers: {get(name: string): string | null};
  readonly body?: unknown;
  text(): Promise<string>;
}

export const BODY_LENGTH = 2000;
/** A server that is in trouble may never finish the body. */
export const BODY_MS = 1000;

/** A response whose status is not 2xx. Its message has the address without query or credentials. */
export class HttpError extends Error {
  override readonly name = 'HttpError';
  readonly code = 'ERR_HTTP';
  readonly status: number;
  readonly headers: Headers;

  /** @param body The start of the response's body. */
  constructor(
    response: Pick<ResponseLike, 'status' | 'url' | 'headers'>,
    readonly body = '',
  ) {
    const address = String(response.url ?? '')
      .replace(/[?#][^]*/, '')
      .replace(/\/\/[^/]*@/, '//');
    super(`HTTP ${response.status}${address && ` from ${address}`}`);
    this.status = response.status;
    this.headers = response.headers as Headers;
  }
}

/** What has come of the body when it ends, breaks, is long enough or has taken too long. */
function startOfBody(response: ResponseLike): Promise<string> {
  const {promise, resolve} = defer<string>();
  const decoder = new TextDecoder();
  let text = '';
  let reader: SourceReader<Uint8Array> | undefined;
  const cancelTimer = afterDelay(BODY_MS, finish);

  function finish(): void {
    cancelTimer?.();
    reader?.close();
    resolve(text.slice(0, BODY_LENGTH));
  }

  function read(): void {
    try {
      reader ??= new SourceReader(response.body as Source<Uint8Array>, read);
      for (let chunk; text.length < BODY_LENGTH && (chunk = reader.pull()) !== END;) {
        if (chunk === PENDING) return;
        text += decoder.decode(chunk, {stream: true});
      }
    } catch {
      // The status is what matters.
    }
    finish();
  }

  // React Native's responses have no stream.
  if (isSource(response.body)) read();
  else response.text().then(all => ((text = all), finish()), finish);
  return promise;
}

/** Resolves to a `fetch` response that is `ok`. Otherwise frees its connection and rejects with `HttpError`. */
export async function ensureOk<R extends ResponseLike>(response: R | PromiseLike<R>): Promise<R> {
  const given = await response;
  if (typeof given?.ok !== 'boolean') throw wrongType('response', 'a fetch Response', given);
  noteAnswer(given.url);
  if (given.ok) return given;
  throw new HttpError(given, await startOfBody(given));
}
