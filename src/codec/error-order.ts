// Node 20 serializes an error's cause before its stack. Later versions read only the opposite order, which
// Node 20 reads too. This walks the output of `v8.serialize` and swaps the two, so lengths stay as they are.

/** The tags that open an object, a sparse array, a dense array, a map and a set, with those that close them. */
const CLOSERS: Partial<Record<string, string>> = {o: '{', a: '@', A: '$', ';': ':', "'": ','};

/** Returns a copy that every version of Node reads. Bytes that are damaged, or not V8's, stay as they are. */
export function withCausesLast(given: Uint8Array): Uint8Array {
  if (given[0] !== 0xff) return given;
  const bytes = Buffer.from(given);
  let at = 2; // After the header.

  function tag(): string {
    while (bytes[at] === 0) at++; // Padding.
    return String.fromCharCode(bytes.readUInt8(at++));
  }

  function varint(): number {
    let number = 0;
    for (let scale = 1; ; scale *= 128) {
      const byte = bytes.readUInt8(at++);
      number += (byte & 127) * scale;
      if (byte < 128) return number;
    }
  }

  const skip = (length: number): number => (at += length);

  function error(): void {
    let causeAt: number | undefined;
    for (let part; (part = tag()) !== '.';) {
      const start = at - 1;
      if ('mcs'.includes(part)) value(); // The message, the cause or the stack. Others name the class.
      if (part === 'c') causeAt = start;
      if (part === 's' && causeAt !== undefined)
        Buffer.concat([bytes.subarray(start, at), bytes.subarray(causeAt, start)]).copy(
          bytes,
          causeAt,
        );
    }
  }

  function value(type = tag()): unknown {
    const closer = CLOSERS[type];
    if (closer !== undefined) {
      const isArray = 'aA'.includes(type);
      if (isArray) varint();
      for (let next; (next = tag()) !== closer;) value(next);
      return (varint(), isArray && varint());
    }
    if ('-_0TFxy'.includes(type)) return; // A hole, `undefined`, `null` or a boolean.
    if ('IU^'.includes(type)) return varint(); // An integer or a reference.
    if ('NnD'.includes(type)) return skip(8); // A double or a date.
    if ('"cSB'.includes(type)) return skip(varint()); // A string or an `ArrayBuffer`.
    if ('Zz'.includes(type)) return skip(varint() >>> 1); // A `BigInt`.
    if (type === '~') return skip([varint(), varint()][0]!); // A resizable `ArrayBuffer`.
    if (type === '\\') return (varint(), skip(varint())); // A typed array or a `Buffer`.
    if (type === 's') return value(); // A boxed string.
    if (type === 'R') return (value(), varint()); // A `RegExp`.
    if (type === 'r') return error();
    throw new RangeError(`Unknown tag at byte ${at - 1}`);
  }

  try {
    return (value(), bytes);
  } catch {
    return given;
  }
}
