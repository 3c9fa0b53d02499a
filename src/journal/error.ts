type Code =
  /** There is no SQLite to use. */
  | 'ERR_JOURNAL_DRIVER'
  /** The file is not a journal, is damaged, or is of a later version. */
  | 'ERR_JOURNAL_FORMAT'
  /** The file cannot be opened, read or written. */
  | 'ERR_JOURNAL_IO'
  /** A name, an id or a result cannot be stored. */
  | 'ERR_JOURNAL_UNSTORABLE'
  | 'ERR_JOURNAL_CLOSED';

/** A journal cannot do its job. `code` says why. */
export class JournalError extends Error {
  override readonly name = 'JournalError';
  /** The result that could not be stored, if that is the trouble. */
  declare readonly result?: unknown;

  constructor(
    readonly code: Code,
    message: string,
    options?: {cause?: unknown},
  ) {
    super(message, options);
  }
}

/** SQLite's own codes for a damaged file and for one that is no database. */
const BAD_FILE = [11, 26];

/** Names the file and what was being done, whatever has gone wrong with that. */
export function toJournalError(cause: unknown, doing: string, path: string): JournalError {
  if (cause instanceof JournalError) return cause;
  const code = BAD_FILE.includes(resultCodeOf(cause)) ? 'ERR_JOURNAL_FORMAT' : 'ERR_JOURNAL_IO';
  return new JournalError(
    code,
    `Cannot ${doing} the journal ${path}: ${(cause as Error).message}`,
    {cause},
  );
}

/** Another connection is in the way, for now: SQLITE_BUSY. */
export const isLocked = (error: unknown): boolean => resultCodeOf(error) === 5;

/** The primary result code, from either driver. */
function resultCodeOf(error: unknown): number {
  const {errcode, rawCode} = error as {errcode?: number; rawCode?: number};
  return (errcode ?? rawCode ?? 0) & 0xff;
}
