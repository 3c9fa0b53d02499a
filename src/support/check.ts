// Argument checks. A wrong type is a TypeError and a wrong value a RangeError; both name the
// argument and what was received. Each check returns its value.

import {isThenable} from './promises.js';

export function show(value: unknown): string {
  if (typeof value === 'string') return JSON.stringify(value);
  if (typeof value === 'bigint') return `${value}n`;
  if (typeof value === 'function') return 'a function';
  if (typeof value !== 'object' || value === null) return String(value);
  if (Array.isArray(value)) return 'an array';
  return value instanceof Promise ? 'a promise' : 'an object';
}

const complaint = (name: string, wanted: string, value: unknown): string =>
  `Expected \`${name}\` to be ${wanted}, got ${show(value)}`;

export const wrongType = (name: string, wanted: string, value: unknown): TypeError =>
  new TypeError(complaint(name, wanted, value));

export const noSuchTask = (id: string): ReferenceError =>
  new ReferenceError(`No task with the id ${show(id)} is waiting`);

export type Check<T> = (name: string, value: unknown) => T;

/** Makes a check for the numbers that `accepts`. */
export const numberCheck =
  (wanted: string, accepts: (value: number) => boolean): Check<number> =>
  (name, value) => {
    if (typeof value !== 'number') throw wrongType(name, wanted, value);
    if (!accepts(value)) throw new RangeError(complaint(name, wanted, value));
    return value;
  };

const isWhole = (value: number): boolean => Math.floor(value) === value;

export const checkNumber = numberCheck('a number', n => !Number.isNaN(n));
export const checkFinite = numberCheck('a finite number', Number.isFinite);
export const checkPositive = numberCheck('a number above 0', n => n > 0);
export const checkDelay = numberCheck('a number from 0 up', n => n >= 0);
export const checkAmount = numberCheck('a finite number from 0 up', n => n >= 0 && n < Infinity);
export const checkCount = numberCheck(
  'an integer from 0 up or Infinity',
  n => n >= 0 && isWhole(n),
);
export const checkLimit = numberCheck(
  'an integer from 1 up or Infinity',
  n => n >= 1 && isWhole(n),
);
export const checkWhole = numberCheck(
  'an integer from 1 up',
  n => Number.isSafeInteger(n) && n >= 1,
);

export function checkBoolean(name: string, value: unknown): boolean {
  if (typeof value !== 'boolean') throw wrongType(name, 'a boolean', value);
  return value;
}

/** What a predicate returned. A promise is truthy, so an async one would always say yes. */
export function checkVerdict(name: string, value: unknown): boolean {
  if (isThenable(value)) throw wrongType(name, 'a boolean', value);
  return Boolean(value);
}

export function checkString(name: string, value: unknown): string {
  if (typeof value !== 'string') throw wrongType(name, 'a string', value);
  return value;
}

export function checkFunction<F>(name: string, value: F): F {
  if (typeof value !== 'function') throw wrongType(name, 'a function', value);
  return value;
}

export function checkIterable<T>(name: string, value: Iterable<T>): Iterable<T> {
  if (typeof value?.[Symbol.iterator] !== 'function') throw wrongType(name, 'an iterable', value);
  return value;
}

/** By shape, so that signals of another realm or of a polyfill pass. */
export function checkSignal(name: string, value: unknown): AbortSignal {
  const signal = value as AbortSignal | null;
  if (typeof signal?.aborted === 'boolean' && typeof signal.addEventListener === 'function') {
    return signal;
  }
  throw wrongType(name, 'an AbortSignal', value);
}

/** `null` is no signal, as for `fetch`. */
export const readSignal = (value: unknown): AbortSignal | undefined =>
  optional(checkSignal, 'signal', value ?? undefined);

export function checkObject<T>(name: string, value: T): T {
  if (typeof value === 'object' && value !== null && !Array.isArray(value)) return value;
  throw wrongType(name, 'an object', value);
}

/** Refuses unknown options, so that a misspelt limit cannot go unenforced. */
export function checkOptions<T extends object>(
  options: T,
  known: readonly string[],
  name = 'options',
): T {
  for (const key of Object.keys(checkObject(name, options))) {
    if (known.includes(key)) continue;
    throw new TypeError(`Unknown option \`${key}\`; expected one of: ${known.join(', ')}`);
  }
  return options;
}

/** `undefined` always means the default. */
export function optional<V, T>(
  check: (name: string, value: V) => T,
  name: string,
  value: V | undefined,
): T | undefined {
  return value === undefined ? undefined : check(name, value);
}
