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
  const first: unknown = Array.isArray(value) ? value[0] : value;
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

/** What an error and its reply's body say in words. */
export interface Clues {
  readonly names: string[];
  readonly codes: string[];
  readonly texts: string[];
  /** From Google's `RetryInfo`. */
  readonly delays: string[];
}

/** Where clients and APIs nest a body, and the errors in it. */
const NESTS = [
  'error',
  'errors',
  'details',
  'violations',
  'body',
  'responseBody',
  'data',
  'response',
];
/** Bodies can be large, and can refer to themselves. */
const MOST_PARTS = 64;
const FIELD_IN_TEXT = /"(code|type|reason|quotaId|retryDelay)"\s*:\s*"([^"]*)"|<Code>(\w+)</g;

export function cluesOf(error: unknown): Clues {
  const chain = causes(error);
  // The SDKs of OpenAI and Anthropic leave `name` as `Error`.
  const names = chain.flatMap(each => [each['name'], each.constructor?.name]).filter(isString);
  const clues: Clues = {names, codes: [], texts: [], delays: []};
  const parts = new Set<unknown>(chain);
  for (const part of parts) {
    if (typeof part === 'string') {
      clues.texts.push(part);
      // A body may have been cut short, so it is searched and not parsed.
      for (const [, field, value, tag] of part.matchAll(FIELD_IN_TEXT))
        (field === 'retryDelay' ? clues.delays : clues.codes).push(value ?? tag!);
    } else if (typeof part === 'object' && part !== null) {
      const {code, type, reason, quotaId, retryDelay, message} = part as Loose;
      clues.codes.push(...[code, type, reason, quotaId].filter(isString));
      if (isString(retryDelay)) clues.delays.push(retryDelay);
      const inner = Array.isArray(part)
        ? part.slice(0, MOST_PARTS)
        : NESTS.map(name => (part as Loose)[name]);
      for (const each of [message, ...inner]) if (parts.size < MOST_PARTS) parts.add(each);
    }
  }
  return clues;
}

const isString = (value: unknown): value is string => typeof value === 'string';
