// The arguments of a call of `fetch`, kept as they were until they are sent, and sent again if need be.

import {afterDelay} from '../../host/event-loop.js';
import {host, isolatesRequests, tryHost} from '../../host/globals.js';
import {noop} from '../../support/promises.js';
import type {Loose} from '../reply.js';
import {type Route, routeOf} from '../routes.js';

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

const CREDENTIAL = /^(?!idempotency).*(authorization|cookie|key|token|tenant|account)/;
/** The body of a `Request` is kept for retries if it is no larger than this, and can be read in this time. */
const MOST_KEPT = {bytes: 16 * 1024 * 1024, ms: 1000};

/** A body that is not a string is the same only as itself. */
const serials = new WeakMap<object, number>();
let lastSerial = 0;

function hash(text: string): number {
  let [low, high] = [0x811c9dc5, 0];
  for (let n = 0; n < text.length; n++) {
    low = Math.imul(low ^ text.charCodeAt(n), 0x01000193);
    high = Math.imul(high + low, 0x5bd1e995) ^ (high >>> 15);
  }
  return (high >>> 11) * 2 ** 32 + (low >>> 0);
}

const isRequest = (input: unknown): input is Request =>
  typeof (input as Loose | undefined)?.['clone'] === 'function';

const isStream = (body: Loose | undefined): boolean =>
  typeof (
    body?.['getReader'] ??
    body?.['pipe'] ??
    body?.['next'] ??
    (body as AsyncIterable<unknown> | undefined)?.[Symbol.asyncIterator]
  ) === 'function';

/** Nothing else tells: the standard forbids a stream as the body of a request without CORS. Workers have no CORS. */
function hasStream(request: Request): boolean {
  if (isolatesRequests()) return false;
  const probe = request.clone();
  const made = tryHost(
    () => new Request(probe, {method: 'POST', mode: 'no-cors', cache: 'default'} as RequestInit),
  );
  (made ?? probe).body?.cancel?.().catch(noop);
  return made === undefined;
}

/** Reads the body, if it is one to keep. Not every host has it as a stream. */
async function bodyToKeep(request: Request): Promise<Blob | undefined> {
  const reader = request.body?.getReader();
  if (reader === undefined) return request.blob();
  const chunks: Uint8Array<ArrayBuffer>[] = [];
  let bytes = 0;
  const giveUp = (): void => ((bytes = Infinity), void reader.cancel().catch(noop));
  const cancelTimer = afterDelay(MOST_KEPT.ms, giveUp);
  for (let chunk; bytes < Infinity && (chunk = (await reader.read()).value); chunks.push(chunk))
    if ((bytes += chunk.length) > MOST_KEPT.bytes) giveUp();
  cancelTimer?.();
  return bytes < Infinity ? new Blob(chunks) : undefined;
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
  readonly url: string;
  /** In upper case. */
  readonly method: string;
  /** One that `fetch` is going to refuse has none. */
  readonly address: URL | undefined;
  /** Its body can be read only once. Of a `Request`, that may turn out only in `prepare`. */
  isOneShot: boolean;
  private input: Input;
  private readonly init: Loose = {};
  private readonly request: Request | undefined;
  /** `input` is a clone, whose body is yet to be read. */
  needsPreparing: boolean;
  private body: Blob | undefined = undefined;
  /** The body as the caller gave it. */
  private readonly source: string | object | undefined;

  constructor(input: Input, given: RequestInit | undefined) {
    const {init} = this;
    const request = (this.request = isRequest(input) ? input : undefined);
    // A `Request` serves as `init` too, and its members are inherited.
    for (const key in given) init[key] = (given as Loose)[key];
    // An `init` that is not empty resets these two, and ours has a signal.
    if (request?.referrerPolicy !== undefined && Object.values(init).every(it => it === undefined))
      Object.assign(init, {referrer: request.referrer, referrerPolicy: request.referrerPolicy});
    // Up to Node 22 a clone has no dispatcher.
    for (const symbol of Object.getOwnPropertySymbols(request ?? {}))
      if (symbol.description === 'dispatcher') init['dispatcher'] ??= Reflect.get(request!, symbol);
    if ('body' in init) init['body'] = copyOfBody(init['body']);
    if ('headers' in init) init['headers'] = copyOfHeaders(init['headers']);
    this.signal = (init['signal'] === undefined ? request?.signal : init['signal']) ?? undefined;
    this.url = request?.url ?? String(input);
    this.method = String(init['method'] ?? request?.method ?? 'GET').toUpperCase();
    this.address = tryHost(() => new URL(this.url, host.location?.href));
    const usesItsBody =
      request !== undefined &&
      request.body !== null &&
      !/^(GET|HEAD)$/.test(request.method) &&
      (init['body'] ?? null) === null;
    this.isOneShot = usesItsBody ? request.bodyUsed || hasStream(request) : isStream(init['body']);
    this.source = usesItsBody ? request : (given?.body ?? undefined);
    this.needsPreparing = usesItsBody && !this.isOneShot;
    this.input = !request
      ? this.url
      : request.bodyUsed || this.isOneShot
        ? request
        : request.clone();
  }

  /** With no query or credentials. The path of a `data:` address is its body. */
  get id(): string {
    const {protocol = '', host = '', pathname = ''} = this.address ?? {};
    return `${this.method} ${protocol}${host && `//${host}${pathname}`}`.trim();
  }

  get route(): Route {
    const credentials = [...this.headers].filter(([name]) => CREDENTIAL.test(name));
    return routeOf(this.method, this.address?.pathname ?? '', hash(credentials.join()));
  }

  /** The same for a client's own retry of it. */
  get fingerprint(): number {
    const {method, url, headers, source} = this;
    if (typeof source === 'object' && !serials.has(source)) serials.set(source, ++lastSerial);
    const body = typeof source === 'object' ? serials.get(source) : source;
    const parts = ['range', 'content-range'].map(name => headers.get(name));
    return hash([method, url, this.route.caller, body, parts].join());
  }

  /** Doing it twice is no harm. */
  get isIdempotent(): boolean {
    if (IDEMPOTENT.test(this.method)) return true;
    // A key that was left unset arrives as one of these, and keeps nothing from being done twice.
    return !/^(|undefined|null)$/.test(this.headers.get('idempotency-key') ?? '');
  }

  /** Bad ones are for `fetch` to refuse. */
  private get headers(): Headers {
    const given: RequestInit['headers'] = this.init['headers'] ?? (this.input as Request).headers;
    return tryHost(() => new Headers(given)) ?? new Headers();
  }

  summary(): RequestSummary {
    const {url, method, headers, init} = this;
    return {url, method, headers, ...(typeof init['body'] === 'string' && {body: init['body']})};
  }

  /** A body that is too large to keep is sent from the caller's own `Request`, so that no clone fills up. */
  async prepare(): Promise<void> {
    this.needsPreparing = false;
    this.isOneShot = true;
    const clone = this.input as Request;
    this.input = this.request!;
    this.body = await bodyToKeep(clone);
    if (this.body !== undefined) [this.input, this.isOneShot] = [clone, false];
  }

  /** The arguments for one attempt. */
  argumentsWith(signal: AbortSignal): [Input, RequestInit] {
    const {input, body} = this;
    const {referrer, referrerPolicy} = input as Request;
    const kept = body && new Request(input, {body, referrer, referrerPolicy});
    return [kept ?? input, {...this.init, signal}];
  }
}
