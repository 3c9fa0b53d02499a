// What kind of thing a value is, for storing. Values of other realms and of polyfills pass.

import {EventEmitter} from 'node:events';
import {types} from 'node:util';

/** Marks the plain object that stands for an instance of a web class. */
export const TAG = 'superqueue:class';

type Pairs = [string, string][];
export const WEB_CLASSES = new Map<unknown, (data: never) => unknown>([
  ['URL', (href: string) => new URL(href)],
  ['URLSearchParams', (pairs: Pairs) => new URLSearchParams(pairs)],
  ['Headers', (pairs: Pairs) => new Headers(pairs)],
]);

const UNREADABLE = /^(Promise|Request|Response|FormData|Blob|File|AbortSignal|\w+Stream)$/;

const BUILT_IN_ERRORS = [TypeError, RangeError, SyntaxError, ReferenceError, EvalError, URIError];

export const errorClassOf = (name: string): ErrorConstructor =>
  BUILT_IN_ERRORS.find(type => type.name === name) ?? Error;

export const kindOf = (value: unknown): string =>
  Object.prototype.toString.call(value).slice(8, -1);

const isRoot = (prototype: object | null): boolean =>
  prototype === null ||
  (Object.getPrototypeOf(prototype) === null && Object.hasOwn(prototype, 'hasOwnProperty'));

export const isPlain = (value: object): boolean =>
  isRoot(Object.getPrototypeOf(value)) && kindOf(value) === 'Object';

/** An async iterable. One that shows an array and emits no events is a page of results, and so is data. */
export const isStream = (value: object): boolean =>
  Symbol.asyncIterator in value &&
  !Array.isArray(value) &&
  ('on' in value || !Object.values(value).some(Array.isArray));

/** Names a value that cannot be read without waiting. */
export function unreadableKindOf(value: object, kind: string): string | undefined {
  if (UNREADABLE.test(kind)) return kind;
  return isStream(value) ? `stream (${nameOf(value)})` : undefined;
}

export const isError = (value: unknown): value is Error =>
  value instanceof Error || types.isNativeError(value);

export const isBinary = (value: object): boolean =>
  ArrayBuffer.isView(value) || types.isAnyArrayBuffer(value);

/** `v8.serialize` keeps these, but not their fields. */
export const isAtom = (value: object): boolean =>
  types.isDate(value) || types.isRegExp(value) || types.isBoxedPrimitive(value);

/** A socket, a request or the like, which leads to half the process. */
export const isLive = (value: object): boolean => value instanceof EventEmitter;

export const nameOf = (value: object): string => value.constructor?.name || kindOf(value);

/** `getters` are what can be read from an instance besides its own enumerable fields. */
export function traitsOf(instance: object): {getters: string[]; hasMethods: boolean} {
  const seen = new Set(Object.keys(instance));
  const getters: string[] = [];
  let hasMethods = false;
  for (let holder = instance; !isRoot(holder); holder = Object.getPrototypeOf(holder)) {
    const isClass = holder !== instance && Object.hasOwn(holder, 'constructor');
    for (const [key, {get, value}] of Object.entries(Object.getOwnPropertyDescriptors(holder))) {
      if (key === 'constructor' || seen.size === seen.add(key).size) continue;
      if (typeof value === 'function') hasMethods = true;
      else if (get !== undefined || !isClass) getters.push(key);
    }
  }
  return {getters, hasMethods};
}

/** Unlike an assignment, this works for `__proto__` and past a getter. */
export function define(target: object, key: string, value: unknown, enumerable = true): void {
  Object.defineProperty(target, key, {value, enumerable, writable: true, configurable: true});
}
