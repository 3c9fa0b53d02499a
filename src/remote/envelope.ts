// The stored form of an input, a result and an error. docs/remote.md specifies it.
// Every later release must go on reading version 1.

import {bareSizeOf, bytesOf, fromBytes, toBytes} from '../codec/bytes.js';
import {Copy} from '../codec/copy.js';
import {redact} from '../codec/credentials.js';
import {define, errorClassOf, isError, isPlain} from '../codec/kinds.js';
import {RemoteError} from '../redis/error.js';
import {show} from '../support/check.js';

const VERSION = 1;
export const DEFAULT_MAX_BYTES = 1024 * 1024;
const DEEPEST_CAUSE = 8;
const MOST_BODY_BYTES = 16_384;
/** What `superqueue/http` reads of an error, and a client may hide from `Object.keys`. */
const TELLING = [
  'code',
  'status',
  'statusCode',
  'type',
  'headers',
  'errors',
  'response',
  '$response',
];

export type Envelope = {version: number; value: string} | {version: number; error: string};

/** What a caller adds to the envelope of its input. Released workers ignore it. */
export interface Sender {
  /** The id of the caller, in whose inbox the reply goes. */
  readonly caller?: string;
  /** The job is dropped when its caller is gone. */
  readonly orphanMs?: number | undefined;
}

/**
 * What was thrown: an error, taken apart because serializers drop most of one, or anything else.
 */
type Thrown =
  | {
      name: string;
      className?: string;
      message: string;
      stack?: string;
      fields: Record<string, unknown>;
      cause?: Thrown;
    }
  | {thrown: unknown};

function encode(what: string, value: unknown, maxBytes: number): string {
  let bytes: Buffer;
  try {
    bytes = toBytes(value);
  } catch (cause) {
    const message = `The ${what} cannot be sent: ${(cause as Error | undefined)?.message}`;
    throw new RemoteError('ERR_REMOTE_UNSENDABLE', message, {cause});
  }
  if (bytes.length <= maxBytes || bareSizeOf(value) <= maxBytes) return bytes.toString('base64');
  const message = `The ${what} takes ${bytes.length} bytes, and \`maxBytes\` is ${maxBytes}`;
  throw new RemoteError('ERR_REMOTE_UNSENDABLE', message);
}

/** A copy of an error's member without credentials, or `fallback` if it cannot be sent. */
function sendable(key: string, read: () => unknown, fallback?: unknown): unknown {
  try {
    const copy = new Copy({[key]: read()}, {isInError: true});
    return (fromBytes(bytesOf(copy)) as Record<string, unknown>)[key];
  } catch {
    return fallback;
  }
}

/** An HTTP client's response cannot be sent whole, and this much says whether and when to try again. */
function gistOf(response: unknown): object {
  const {status, statusCode, headers, data, body} = response as Record<string, unknown>;
  const gist: Record<string, unknown> = {};
  for (const [key, value] of Object.entries({data, body})) {
    if (typeof value === 'string') gist[key] = value.slice(0, MOST_BODY_BYTES);
    const copy = isPlain(Object(value)) ? sendable(key, () => value) : undefined;
    if (copy !== undefined && toBytes(copy).length <= MOST_BODY_BYTES) gist[key] = copy;
  }
  return {status: status ?? statusCode, headers: sendable('headers', () => headers), ...gist};
}

function takeApart(thrown: unknown, depth: number): Thrown {
  if (!isError(thrown)) {
    return {thrown: sendable('thrown', () => thrown, redact(show(thrown)))};
  }
  const error = thrown as Error & Record<string, unknown>;
  const keys = new Set([...Object.keys(error), ...TELLING].filter(key => key !== 'cause'));
  const fields = [...keys].map(key => {
    if (!key.endsWith('response')) return [key, sendable(key, () => error[key])];
    const whole = Object.keys(error).includes(key) ? sendable(key, () => error[key]) : undefined;
    return [key, whole ?? sendable(key, () => gistOf(error[key]))];
  });
  return {
    name: String(error.name),
    className: String(error.constructor?.name),
    message: redact(String(error.message)),
    stack: redact(String(error.stack)),
    fields: Object.fromEntries(fields.filter(([, value]) => value !== undefined)),
    ...('cause' in error && depth < DEEPEST_CAUSE && {cause: takeApart(error.cause, depth + 1)}),
  };
}

function rebuild(record: Thrown): unknown {
  if ('thrown' in record) return record.thrown;
  const {name, className, message, stack, fields, cause} = record;
  if (typeof name !== 'string') throw new TypeError('The error has no name');
  const options = cause && {cause: rebuild(cause)};
  const error =
    name === 'RemoteError'
      ? new RemoteError(fields['code'] as RemoteError['code'], message, options)
      : new (errorClassOf(name))(message, options);
  for (const [key, value] of Object.entries({...fields, name, stack}))
    define(error, key, value, key in fields);
  // The SDKs of OpenAI and Anthropic leave `name` as `Error`, and only the class tells their errors apart.
  if (className && className !== name)
    define(error, 'constructor', {[className]: class extends Error {}}[className], false);
  return error;
}

export const packValue = (what: string, value: unknown, maxBytes: number): Envelope => ({
  version: VERSION,
  value: encode(what, value, maxBytes),
});

/** Never throws: an error that cannot be sent is replaced by one that says so. */
export function packError(thrown: unknown, maxBytes: number): Envelope {
  try {
    return {version: VERSION, error: encode('error', takeApart(thrown, 0), maxBytes)};
  } catch (problem) {
    return {version: VERSION, error: encode('error', takeApart(problem, DEEPEST_CAUSE), Infinity)};
  }
}

/** Returns the value in an envelope, or throws the error in it. */
export function unpack(envelope: unknown): unknown {
  const {version, value, error} = (envelope ?? {}) as Partial<Record<string, unknown>>;
  if (version !== VERSION) {
    const message = `Expected an envelope of format version ${VERSION}, got ${show(version)}`;
    throw new RemoteError('ERR_REMOTE_FORMAT', message);
  }
  let thrown: unknown;
  try {
    const content: unknown = fromBytes(Buffer.from((error ?? value) as string, 'base64'));
    if (error === undefined) return content;
    thrown = rebuild(content as Thrown);
  } catch (cause) {
    const message = 'The envelope is damaged, or comes from a newer runtime';
    throw new RemoteError('ERR_REMOTE_FORMAT', message, {cause});
  }
  throw thrown;
}

/** How released workers begin the failure of a job that they cannot read. Later ones begin with the code. */
const UNREADABLE = /^(ERR_REMOTE_FORMAT|Expected an envelope|The envelope is damaged)/;

/** For what `unpack` throws of a job's data. BullMQ keeps only the message of a job that fails. */
export function toFailure(error: unknown): Error {
  if (error instanceof RemoteError) return new Error(`${error.code}: ${error.message}`);
  return new Error('ERR_REMOTE_FORMAT: The envelope holds no input');
}

export function fromFailure(reason: string): RemoteError {
  const lead = `The workers could not run the job: ${reason}`;
  if (UNREADABLE.test(reason)) return new RemoteError('ERR_REMOTE_FORMAT', lead);
  return new RemoteError(
    'ERR_REMOTE_LOST',
    `${lead}. They died, or were blocking the event loop for longer than \`rerunAfterMs\` allows.`,
  );
}
