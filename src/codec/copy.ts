// Copies a value into one that `v8.serialize` keeps whole. docs/journal.md has the rules.
//
// Fields come first, and one that cannot be stored is refused. Then come the extras: what getters give
// and what errors carry. Of those it keeps the data and leaves out the rest, since they may lead anywhere.
// Whatever is reached through an error loses its credentials.

import {types} from 'node:util';
import {serialize} from 'node:v8';
import {isCredential, isInRequest, redact} from './credentials.js';
import {
  define,
  errorClassOf,
  isAtom,
  isBinary,
  isError,
  isLive,
  isPlain,
  kindOf,
  nameOf,
  TAG,
  traitsOf,
  unreadableKindOf,
  WEB_CLASSES,
} from './kinds.js';

/** A member that `v8.serialize` would drop from its holder, or that a reader would take for a tag. */
export type Patch = [holder: object, key: string, value: unknown, isEnumerable: boolean];
type Entry = [key: string, value: unknown];

/** Getters may make new instances without end. */
const MOST_GENERATIONS = 2;
const OMITTED = Symbol('omitted');
const warnedOf = new Set<string>();

function read(holder: object, key: string): unknown {
  try {
    const value: unknown = Reflect.get(holder, key);
    // A getter may have made it just now, and nobody else would hear it fail.
    if (types.isPromise(value)) return void value.catch(() => {});
    return typeof value === 'function' ? undefined : value;
  } catch {
    return undefined;
  }
}

/** A built-in such as a `WeakMap` or a `CryptoKey`, whose state no field shows. */
function hasInternalState(value: object): boolean {
  try {
    return (serialize(value), false);
  } catch {
    return true;
  }
}

export class Copy {
  readonly value: unknown;
  readonly patches: Patch[] = [];
  /** Something in it stands for an instance of a web class. */
  hasTags = false;
  private readonly copies = new Map<object, unknown>();
  private path: string[] = [];
  private readonly later: (() => void)[] = [];
  /** How many getters or errors lie on the way to the value in hand. */
  private generation = 0;
  private isInError: boolean;
  private readonly keepsExtras: boolean;

  /** With `isInError`, the members of `value` are those of an error. */
  constructor(value: unknown, {keepsExtras = true, isInError = false} = {}) {
    this.keepsExtras = keepsExtras;
    this.isInError = isInError;
    this.value = this.visit(value);
    for (const step of this.later) step();
  }

  private visit(value: unknown): unknown {
    if (typeof value === 'function' || typeof value === 'symbol')
      return this.refuse(`a ${typeof value}`);
    if (typeof value === 'string' && this.isInError) return redact(value, isInRequest(this.path));
    if (typeof value !== 'object' || value === null || isBinary(value)) return value;
    if (this.copies.has(value)) return this.copies.get(value);
    if (Array.isArray(value))
      return this.fill(this.keep(value, new Array(value.length)), Object.entries(value));
    const kind = kindOf(value);
    const unreadable = unreadableKindOf(value, kind);
    if (unreadable) return this.refuse(`a ${unreadable}`, ' Read it first.');
    if (isPlain(value)) return this.fill(this.keep(value, {}), Object.entries(value));
    if (WEB_CLASSES.has(kind)) {
      this.hasTags = true;
      return this.keep(value, {
        [TAG]: kind,
        data:
          kind === 'URL'
            ? this.visit(String(value))
            : [...(value as Entry[])].filter(([key]) => !this.hides(key)),
      });
    }
    if (isError(value)) return this.error(value);
    if (!isAtom(value) && !types.isMap(value) && !types.isSet(value))
      return this.instance(value, kind);
    const made = isAtom(value)
      ? this.keep(value, structuredClone(value))
      : this.collection(value as Set<unknown>);
    if (!types.isStringObject(value))
      this.extras(Object.entries(value), (key, item) => this.patches.push([made, key, item, true]));
    return made;
  }

  private keep<T>(value: object, made: T): T {
    this.copies.set(value, made);
    return made;
  }

  private hides(name: unknown): boolean {
    return this.isInError && isInRequest(this.path) && isCredential(name);
  }

  private member(key: string, value: unknown, name: unknown = key): unknown {
    if (this.hides(name)) return OMITTED;
    this.path.push(key);
    const item = this.visit(value);
    this.path.pop();
    return item;
  }

  private fill(made: object, entries: Entry[]): object {
    for (const [key, value] of entries) {
      // In a list of headers, each value follows its name.
      const item = this.member(key, value, Array.isArray(made) ? made[Number(key) - 1] : key);
      if (item !== OMITTED) this.set(made, key, item);
    }
    return made;
  }

  private set(made: object, key: string, item: unknown): void {
    if (key === TAG) this.patches.push([made, key, item, true]);
    else if (key === '__proto__') define(made, key, item);
    else (made as Record<string, unknown>)[key] = item;
  }

  private collection(value: Map<unknown, unknown> | Set<unknown>): object {
    const made = this.keep(value, types.isMap(value) ? new Map() : new Set());
    let index = 0;
    for (const entry of value.entries()) {
      if (this.hides(entry[0])) continue;
      this.path.push(
        typeof entry[0] === 'string' && made instanceof Map ? entry[0] : String(index++),
      );
      const key = this.visit(entry[0]);
      const item = made instanceof Map ? this.visit(entry[1]) : key;
      this.path.pop();
      if (key === OMITTED || item === OMITTED) continue;
      if (made instanceof Map) made.set(key, item);
      else made.add(key);
    }
    return made;
  }

  private error(error: Error): Error {
    const name = String(read(error, 'name'));
    const made = this.keep(error, new (errorClassOf(name))());
    define(made, 'message', redact(String(read(error, 'message') ?? '')), false);
    const stack = read(error, 'stack');
    define(made, 'stack', typeof stack === 'string' ? redact(stack) : stack, false);
    const shown = Object.keys(error);
    const keys = [...shown, ...traitsOf(error).getters].filter(
      key => !/^(name|message|stack)$/.test(key),
    );
    const entries = keys.map((key): Entry => [key, read(error, key)]);
    if (made.name !== name || shown.includes('name')) entries.unshift(['name', name]);
    const isHidden = (key: string): boolean =>
      !shown.includes(key) && (key === 'name' || Object.hasOwn(error, key));
    this.extras(entries, (key, item) => this.patches.push([made, key, item, !isHidden(key)]), true);
    return made;
  }

  private instance(value: object, kind: string): unknown {
    if (this.generation > 0 && isLive(value)) return OMITTED;
    const own = Object.entries(value);
    if (own.length === 0 && kind !== 'Object' && hasInternalState(value))
      return this.refuse(`a ${kind}`);
    const fields = own.filter(([, item]) => typeof item !== 'function');
    const {getters, hasMethods} = traitsOf(value);
    const isTooDeep = this.generation >= MOST_GENERATIONS && !this.isInError;
    const given = (this.generation >= MOST_GENERATIONS || isLive(value) ? [] : getters)
      .map((key): Entry => [key, read(value, key)])
      .filter(([, item]) => item !== undefined);
    if (fields.length + given.length === 0) {
      const {toJSON} = value as {toJSON?: unknown};
      const made = this.keep(value, {});
      if (typeof toJSON === 'function') return this.keep(value, this.standIn(value, toJSON, made));
      if (isTooDeep && getters.length > 0) return this.keep(value, OMITTED);
      // Getters that give nothing show that there is nothing.
      if (getters.length === 0 && (hasMethods || own.length > 0)) this.reportEmptied(value);
      return made;
    }
    const made = this.fill(this.keep(value, {}), fields);
    this.extras(given, (key, item) => this.set(made, key, item));
    return made;
  }

  private standIn(value: object, toJSON: unknown, empty: object): unknown {
    const {generation} = this;
    // What it gives is an extra too, which is no reason to refuse the whole.
    this.generation ||= 1;
    try {
      const made = this.visit((toJSON as () => unknown).call(value));
      return made === OMITTED ? empty : made;
    } catch {
      return (this.reportEmptied(value), empty);
    } finally {
      this.generation = generation;
    }
  }

  private extras(
    entries: Entry[],
    add: (key: string, item: unknown) => unknown,
    isOfError = false,
  ): void {
    if (entries.length === 0 || !this.keepsExtras) return;
    const isInError = isOfError || this.isInError;
    // A chain of causes may be of any length.
    const generation = isOfError ? this.generation || 1 : this.generation + 1;
    const path = isOfError ? [] : [...this.path];
    this.later.push(() => {
      Object.assign(this, {generation, isInError, path});
      for (const [key, value] of entries) {
        const item = this.member(key, value);
        if (item !== OMITTED) add(key, item);
      }
    });
  }

  /** An instance that hides its state. As a part of the value it may well be a helper that nobody misses. */
  private reportEmptied(value: object): void {
    if (this.generation > 0) return;
    const what = `a ${nameOf(value)}, which has no fields, getters or toJSON`;
    if (this.path.length === 0) this.refuse(what);
    if (warnedOf.size === warnedOf.add(nameOf(value)).size) return;
    process.emitWarning(`superqueue stores {} for \`${this.path.join('.')}\`: it is ${what}.`);
  }

  private refuse(what: string, advice = ''): typeof OMITTED {
    if (this.generation > 0) return OMITTED;
    const member = this.path.length > 0 ? `Its member \`${this.path.join('.')}\`` : 'It';
    throw new TypeError(`${member} is ${what}, and could not be cloned.${advice}`);
  }
}
