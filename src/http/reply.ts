// Finds the server's reply in a response, or in the error of any HTTP client.

// eslint-disable-next-line @typescript-eslint/no-explicit-any
export type Loose = Record<string, any>;

export interface Reply {
  readonly status: number | undefined;
  /** `name` is in lower case. */
  header(name: string): string | undefined;
}

const MOST_CAUSES = 16;

/** The value and all that it wraps, outermost first. */
export function causes(value: unknown): Loose[] {
  const found = new Set([value]);
  for (const each of found as Set<Loose | undefined>) {
    const several = Array.isArray(each?.['errors']) ? each['errors'].slice(-1) : [];
    if (found.size < MOST_CAUSES)
      for (const inner of [each?.['cause'], ...several]) found.add(inner);
  }
  return [...found].filter(each => typeof each === 'object' && each !== null) as Loose[];
}

const isStatus = (value: unknown): value is number =>
  typeof value === 'number' && value >= 100 && value < 600;

function lookUp(headers: Loose | undefined, name: string): string | undefined {
  const value: unknown =
    typeof headers?.['get'] === 'function'
      ? headers['get'](name)
      : Object.entries(headers ?? {}).find(([key]) => key.toLowerCase() === name)?.[1];
  const [first] = [value].flat();
  return typeof first === 'string' || typeof first === 'number' ? `${first}`.trim() : undefined;
}

export function replyOf(value: unknown): Reply {
  for (const each of causes(value)) {
    const {response, $response, $metadata} = each;
    const holders = [each, response, $response];
    const status = [
      ...holders.flatMap(holder => [holder?.status, holder?.statusCode]),
      $metadata?.httpStatusCode,
    ].find(isStatus);
    const headers =
      response?.headers ?? $response?.headers ?? each['responseHeaders'] ?? each['headers'];
    if (status ?? headers) return {status, header: name => lookUp(headers, name)};
  }
  return {status: undefined, header: () => undefined};
}
