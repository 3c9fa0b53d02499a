// What the workloads have in common.

export const CONCURRENCY = 8;

/** Sets a contestant up and returns the part that is timed, which resolves to a checksum. */
export type Contestant = (size: number) => () => Promise<number>;

export interface Workload {
  size: number;
  /** The checksum of a correct run. */
  expected(size: number): number;
  contestants: Record<string, Contestant>;
  /** Peers that would take minutes run at this size instead. */
  smaller?: Record<string, number>;
}

export const work = async (n: number): Promise<number> => n + 1;

/** The sum of `work` over 0 … size - 1. */
export const sumOfWork = (size: number): number => (size * (size + 1)) / 2;

export const sum = (values: readonly number[]): number => values.reduce((a, b) => a + b, 0);

export const range = (size: number): number[] => Array.from({length: size}, (_, i) => i);

/** The same pseudo-random integers below `bound` on every run. */
export function randomInts(size: number, bound: number): number[] {
  let state = 1;
  return range(size).map(() => (state = (state * 48_271) % 2_147_483_647) % bound);
}

export const mapValues = <A, B>(record: Record<string, A>, fn: (a: A) => B): Record<string, B> =>
  Object.fromEntries(Object.entries(record).map(([name, value]) => [name, fn(value)]));

export const median = (values: readonly number[]): number =>
  [...values].sort((a, b) => a - b)[values.length >> 1]!;

export const row = (...cells: string[]): void => console.log(`| ${cells.join(' | ')} |`);

/** Begins a Markdown table. */
export function header(title: string, ...cells: string[]): void {
  console.log(`\n${title}\n`);
  row(...cells);
  row(...cells.map(() => '---'));
}
