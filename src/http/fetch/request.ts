// The arguments of a call of `fetch`, kept as they were until they are sent, and sent again if need be.

import {host, tryHost} from '../../host/globals.js';
import {noop} from '../../support/promises.js';
import type {Loose} from '../reply.js';

/** What `key`, `cost` and `priority` of `limitedFetch` are told of a request. */
export interface RequestSummary {
  readonly url: string;
  /** In upper case. */
  readonly method: string;
  readonly headers: Headers;
  /** Only if it was given as a string. */
  readonly body?: string | undefined;
}

export type Input = Parameters<typeof fetch>[0];

const IDEMPOTENT = /^(GET|HEAD|OPTIONS|TRACE|PUT|DELETE|QUERY)$/;

const isRequest = (input: unknown): input is Request =>
  typeof (input as Loose | undefined)?.['clone'] === 'function';

const isStream = (body: Loose | undefined): boolean =>
  typeof (
    body?.['getReader'] ??
    body?.['pipe'] ??
    body?.['next'] ??
    (body as AsyncIterable<unknown> | undefined)?.[Symbol.asyncIterator]
  ) === 'function';

/** Nothing else tells: the standard forbids a stream as the body of a request without CORS. */
function hasStream(request: Request): boolean {
  const probe = request.clone();
  const made = tryHost(
    () => new Request(probe, {method: 'POST', mode: 'no-cors', cache: 'default'} as RequestInit),
  );
  (made ?? probe).body?.cancel?.().catch(noop);
  return made === undefined;
}

/** The caller may change its buffer or its form as soon as `fetch` has returned. */
function copyOfBody(body: unknown): unknown {
  if (typeof body !== 'object' || body === null) return body;
  if (ArrayBuffer.isView(body))
    return new Uint8Array(body.buffer, body.byteOffset, body.byteLength).slice();
  if (body instanceof ArrayBuffer) return body.slice(0);
  if (body instanceof URLSearchParams) return new URLSearchParams(body);
  if (typeof FormData !== 'function' || !(body instanceof FormData) || !body.forEach) return body;
  const form = new FormData();
  body.forEach((value, name) => form.append(name, value));
  return form;
}

function copyOfHeaders(headers: unknown): unknown {
  if (typeof headers !== 'object' || headers === null) return headers;
  if (headers instanceof Headers) return new Headers(headers);
  return Symbol.iterator in headers ? [...(headers as Iterable<unknown>)] : {...headers};
}

export class KeptRequest {
  readonly signal: AbortSignal | undefined;
  /** Its body can be read only once. */
  readonly isOneShot: boolean;
  private readonly input: Input;
  private readonly request: Request | undefined;
  private readonly init: Loose = {};
  private readonly clonesInput: boolean;

  constructor(input: Input, given: RequestInit | undefined) {
    const {init} = this;
    const request = (this.request = isRequest(input) ? input : undefined);
    // A `Request` serves as `init` too, and its members are inherited.
    for (const key in given) init[key] = (given as Loose)[key];
    // An `init` that is not empty resets these two, and ours has a signal.
    if (request?.referrerPolicy !== undefined && Object.values(init).every(it => it === undefined))
      Object.assign(init, {referrer: request.referrer, referrerPolicy: request.referrerPolicy});
    if ('body' in init) init['body'] = copyOfBody(init['body']);
    if ('headers' in init) init['headers'] = copyOfHeaders(init['headers']);
    this.signal = (init['signal'] === undefined ? request?.signal : init['signal']) ?? undefined;
    const usesItsBody =
      request !== undefined && request.body !== null && (init['body'] ?? null) === null;
    this.isOneShot = usesItsBody ? request.bodyUsed || hasStream(request) : isStream(init['body']);
    this.clonesInput = usesItsBody && !this.isOneShot;
    this.input =
      request === undefined
        ? String(input)
        : this.isOneShot || request.bodyUsed
          ? request
          : request.clone();
  }

  get url(): string {
    return this.request?.url ?? (this.input as string);
  }

  get method(): string {
    return String(this.init['method'] ?? this.request?.method ?? 'GET').toUpperCase();
  }

  /** An address that `fetch` is going to refuse has none. */
  get origin(): string {
    return tryHost(() => new URL(this.url, host.location?.href).origin) ?? '';
  }

  /** Doing it twice is no harm. */
  get isIdempotent(): boolean {
    return IDEMPOTENT.test(this.method) || this.summary().headers.has('idempotency-key');
  }

  summary(): RequestSummary {
    const {url, method, init} = this;
    const headers = new Headers(init['headers'] ?? this.request?.headers);
    return {url, method, headers, ...(typeof init['body'] === 'string' && {body: init['body']})};
  }

  /** The arguments for one attempt. */
  argumentsWith(signal: AbortSignal): [Input, RequestInit] {
    return [
      this.clonesInput ? (this.input as Request).clone() : this.input,
      {...this.init, signal},
    ];
  }
}
