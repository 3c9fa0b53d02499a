// How `console.log` shows an object on Node, Bun and Deno.

export const INSPECT: unique symbol = Symbol.for('nodejs.util.inspect.custom');

type Inspect = (value: unknown, options: object) => string;
export type InspectArguments = [depth: number, options: object, inspect?: Inspect];

export function inspected(
  self: object,
  fields: object,
  [, options, inspect]: InspectArguments,
): unknown {
  return inspect ? `${self.constructor.name} ${inspect(fields, options)}` : fields;
}
