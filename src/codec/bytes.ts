// Values as bytes, for `remote` and the journal: Node's `v8.serialize`, mended where it loses data.

import {deserialize, serialize} from 'node:v8';

/** Marks the plain object that stands for an instance which `serialize` would empty. */
const TAG = 'superqueue:class';

type Pairs = [string, string][];
const WEB_CLASSES = new Map<unknown, (data: never) => unknown>([
  ['URL', (href: string) => new URL(href)],
  ['URLSearchParams', (pairs: Pairs) => new URLSearchParams(pairs)],
  ['Headers', (pairs: Pairs) => new Headers(pairs)],
]);
/** These would arrive as `{}` too, and cannot be read without waiting. */
const UNREADABLE = /^(Request|Response|FormData|Blob|File|AbortSignal|\w+Stream)$/;

/** By its tag, so that values of other realms and of polyfills pass. */
export const kindOf = (value: unknown): string =>
  Object.prototype.toString.call(value).slice(8, -1);

/** Copies objects, arrays, maps and sets, with their cycles, and `replace`s the objects in them. */
function copy(root: unknown, replace: (value: object, kind: string) => unknown): unknown {
  const copies = new Map<object, unknown>();
  const keep = <T>(value: object, made: T): T => (copies.set(value, made), made);

  function visit(value: unknown): unknown {
    if (typeof value !== 'object' || value === null) return value;
    if (copies.has(value)) return copies.get(value);
    const kind = kindOf(value);
    const replaced = replace(value, kind);
    if (replaced !== value) return keep(value, replaced);
    if (kind === 'Map') {
      const map = keep(value, new Map());
      for (const [key, item] of value as typeof map) map.set(visit(key), visit(item));
    } else if (kind === 'Set') {
      const set = keep(value, new Set());
      for (const item of value as typeof set) set.add(visit(item));
    } else if (kind === 'Object' || kind === 'Array') {
      const made = keep(value, Array.isArray(value) ? new Array(value.length) : {}) as Record<
        string,
        unknown
      >;
      for (const [key, item] of Object.entries(value)) {
        if (key !== '__proto__') made[key] = visit(item);
        else
          Object.defineProperty(made, key, {
            value: visit(item),
            enumerable: true,
            writable: true,
            configurable: true,
          });
      }
    }
    return copies.get(value) ?? value;
  }
  return visit(root);
}

function forStorage(value: object, kind: string): unknown {
  if (UNREADABLE.test(kind)) throw new TypeError(`A ${kind} could not be cloned. Read it first.`);
  if (!WEB_CLASSES.has(kind)) return value;
  return {[TAG]: kind, data: kind === 'URL' ? String(value) : [...(value as Pairs)]};
}

function fromStorage(value: object): unknown {
  // `deserialize` gives views of its input, which may be a pool that holds other people's data.
  if (ArrayBuffer.isView(value) && value.byteLength < value.buffer.byteLength) {
    const own = value.buffer.slice(value.byteOffset, value.byteOffset + value.byteLength);
    return Buffer.isBuffer(value)
      ? Buffer.from(own)
      : new (value.constructor as Uint8ArrayConstructor)(own);
  }
  const stored = value as {[TAG]?: unknown; data: never};
  return WEB_CLASSES.get(stored[TAG])?.(stored.data) ?? value;
}

/** Throws for what cannot be kept, such as a function. */
export const toBytes = (value: unknown): Buffer => serialize(copy(value, forStorage));

export const fromBytes = (bytes: Uint8Array): unknown => copy(deserialize(bytes), fromStorage);
