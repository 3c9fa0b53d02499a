// Values as bytes, for `remote` and the journal: Node's `v8.serialize`, mended where it loses data.
// docs/remote.md specifies the format.

import {deserialize, serialize} from 'node:v8';
import {Copy, type Patch} from './copy.js';
import {withCausesLast} from './error-order.js';
import {define, isError, kindOf, TAG, WEB_CLASSES} from './kinds.js';

const MAGIC = 0x53514a50; // "SQJP"
const TRAILER_BYTES = 12;

/** Where the second part starts, if there is one. */
function secondPartOf(bytes: Uint8Array): number | undefined {
  const end = bytes.length - TRAILER_BYTES;
  if (end <= 0) return undefined;
  const trailer = new DataView(bytes.buffer, bytes.byteOffset + end, TRAILER_BYTES);
  return trailer.getUint32(8) === MAGIC && trailer.getUint32(4) === end
    ? trailer.getUint32(0)
    : undefined;
}

/** Earlier releases read the first part and ignore the rest, so they get an `Error` where there is one. */
export function bytesOf({value, patches}: Copy): Buffer {
  const alone = patches.length === 0 ? serialize(value) : undefined;
  if (alone !== undefined && secondPartOf(alone) === undefined) return alone;
  const second = serialize([value, patches]);
  for (const [holder, key, item] of patches)
    if (key === 'cause' && isError(holder)) define(holder, key, item, false);
  const first = withCausesLast(serialize(value));
  const trailer = Buffer.alloc(TRAILER_BYTES);
  [first.length, first.length + second.length, MAGIC].forEach((n, i) =>
    trailer.writeUInt32BE(n, 4 * i),
  );
  return Buffer.concat([first, second, trailer]);
}

/** Throws for what cannot be kept, such as a function. */
export const toBytes = (value: unknown): Buffer => bytesOf(new Copy(value));

/** The size that limits apply to: without what getters give and errors carry. */
export const bareSizeOf = (value: unknown): number =>
  serialize(new Copy(value, {keepsExtras: false}).value).length;

/** Puts web classes back, in a copy with the same cycles. */
function restore(root: unknown): unknown {
  const copies = new Map<object, unknown>();
  const keep = <T>(value: object, made: T): T => (copies.set(value, made), made);

  function visit(value: unknown): unknown {
    if (typeof value !== 'object' || value === null) return value;
    if (copies.has(value)) return copies.get(value);
    // `deserialize` gives views of its input, which may be a pool that holds other people's data.
    if (ArrayBuffer.isView(value) && value.byteLength < value.buffer.byteLength) {
      const own = value.buffer.slice(value.byteOffset, value.byteOffset + value.byteLength);
      if (Buffer.isBuffer(value)) return keep(value, Buffer.from(own));
      return keep(value, new (value.constructor as Uint8ArrayConstructor)(own));
    }
    const stored = value as {[TAG]?: unknown; data: never};
    const make = WEB_CLASSES.get(stored[TAG]);
    if (make !== undefined) return keep(value, make(stored.data));
    const kind = kindOf(value);
    if (kind === 'Map') {
      const map = keep(value, new Map());
      for (const [key, item] of value as typeof map) map.set(visit(key), visit(item));
    } else if (kind === 'Set') {
      const set = keep(value, new Set());
      for (const item of value as typeof set) set.add(visit(item));
    } else if (isError(value) && Object.hasOwn(value, 'cause')) {
      define(keep(value, value), 'cause', visit(value.cause), false);
    } else if (kind === 'Object' || kind === 'Array') {
      const made = keep(value, Array.isArray(value) ? new Array(value.length) : {}) as Record<
        string,
        unknown
      >;
      for (const [key, item] of Object.entries(value)) {
        if (key === '__proto__') define(made, key, visit(item));
        else made[key] = visit(item);
      }
    }
    return copies.get(value) ?? value;
  }
  return visit(root);
}

function readOnePart(bytes: Uint8Array): unknown {
  try {
    return deserialize(bytes);
  } catch {
    return deserialize(withCausesLast(bytes));
  }
}

export function fromBytes(bytes: Uint8Array): unknown {
  const start = secondPartOf(bytes);
  if (start === undefined) return restore(readOnePart(bytes));
  const [value, patches] = restore(deserialize(bytes.subarray(start, -TRAILER_BYTES))) as [
    unknown,
    Patch[],
  ];
  for (const patch of patches) define(...patch);
  return value;
}
