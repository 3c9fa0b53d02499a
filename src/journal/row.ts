// Ids and results as they are stored.

import {bareSizeOf, bytesOf, fromBytes} from '../codec/bytes.js';
import {Copy} from '../codec/copy.js';
import {isPlain, isStream} from '../codec/kinds.js';
import {checkString, show} from '../support/check.js';
import {JournalError} from './error.js';

const MAX_BYTES = 16 * 1024 * 1024;

/** Both are `null` for `undefined`. */
export interface Row {
  readonly json: string | null;
  readonly bytes: Uint8Array | null;
}

/** As JSON, which keeps `1` from `'1'` and spells out what SQLite's text would mangle. */
export function encodeId(id: unknown): string {
  if (typeof id === 'string' || Number.isFinite(id)) return JSON.stringify(id);
  throw new JournalError(
    'ERR_JOURNAL_UNSTORABLE',
    `Expected \`id()\` to be a string or a finite number, got ${show(id)}`,
  );
}

export function checkName(name: string): string {
  if (!/[\0\p{Surrogate}]/u.test(checkString('name', name))) return name;
  throw new JournalError('ERR_JOURNAL_UNSTORABLE', `The name ${show(name)} is not plain text`);
}

function isExactInJson(value: unknown, ancestors: Set<unknown>): boolean {
  if (typeof value === 'number') return Number.isFinite(value) && !Object.is(value, -0);
  if (typeof value !== 'object') return typeof value === 'string' || typeof value === 'boolean';
  if (value === null) return true;
  if (ancestors.has(value) || 'toJSON' in value || isStream(value)) return false;
  if (!Array.isArray(value) && !isPlain(value)) return false;
  const items = Object.values(value);
  // An array may have holes, or members that are no items.
  if (Array.isArray(value) && (items.length !== value.length || value.includes(undefined)))
    return false;
  ancestors.add(value);
  const isExact = items.every(item => isExactInJson(item, ancestors));
  ancestors.delete(value);
  return isExact;
}

const describe = (name: string, id: unknown): string =>
  `The result of ${show(name)} for the id ${show(id)}`;

function toRow(result: unknown): Row {
  if (isExactInJson(result, new Set())) return {json: JSON.stringify(result), bytes: null};
  const copy = new Copy(result);
  const isExact =
    copy.patches.length === 0 && !copy.hasTags && isExactInJson(copy.value, new Set());
  return isExact
    ? {json: JSON.stringify(copy.value), bytes: null}
    : {json: null, bytes: bytesOf(copy)};
}

export function encode(result: unknown, name: string, id: unknown): Row {
  if (result === undefined) return {json: null, bytes: null};
  try {
    const {json, bytes} = toRow(result);
    const size = bytes?.length ?? Buffer.byteLength(json!);
    if (size > MAX_BYTES && bareSizeOf(result) > MAX_BYTES)
      throw new RangeError(`It takes ${size} bytes, and the most is ${MAX_BYTES}.`);
    return {json, bytes};
  } catch (cause) {
    const message = `${describe(name, id)} cannot be stored. ${(cause as Error | undefined)?.message}`;
    throw new JournalError('ERR_JOURNAL_UNSTORABLE', message, {cause});
  }
}

export function decode({json, bytes}: Row, name: string, id: unknown): unknown {
  try {
    return json !== null ? JSON.parse(json) : bytes === null ? undefined : fromBytes(bytes);
  } catch (cause) {
    const message = `${describe(name, id)} is damaged, or comes from another runtime`;
    throw new JournalError('ERR_JOURNAL_FORMAT', message, {cause});
  }
}
