// Where text for a person goes.

export interface Output {
  write(text: string): unknown;
  readonly isTTY?: boolean | undefined;
  readonly columns?: number | undefined;
  readonly rows?: number | undefined;
}

const hostProcess = (): Partial<NodeJS.Process> | undefined =>
  (globalThis as {process?: NodeJS.Process}).process;

/** Standard error, or the console where there is none. */
export const standardError = (): Output =>
  hostProcess()?.stderr ?? {write: text => console.error(text.trimEnd())};

export const canRedraw = (output: Output): boolean =>
  Boolean(output.isTTY) && hostProcess()?.env?.['TERM'] !== 'dumb';
