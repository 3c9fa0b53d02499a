// SQLite: the runtime's own where there is one, or else the optional peer libsql.

import {pathToFileURL} from 'node:url';
import {JournalError} from './error.js';

export interface Statement {
  get(...values: unknown[]): Record<string, unknown> | undefined;
  run(...values: unknown[]): {changes: number | bigint};
}

export interface Database {
  exec(sql: string): unknown;
  prepare(sql: string): Statement;
  close(): unknown;
}

export type Connect = (path: string, readOnly: boolean) => Database;
type Constructor = new (path: string, options?: object) => Database;

/** In a variable, so that bundlers leave it alone. */
const PEER = 'libsql';

async function loadPeer(): Promise<Constructor> {
  try {
    // eslint-disable-next-line @typescript-eslint/no-require-imports
    return require(PEER); // Jest has only this, and a bundle of ES modules only `import`.
  } catch {
    return (await import(PEER)).default;
  }
}

export async function loadDriver(): Promise<Connect> {
  const own = process.getBuiltinModule?.('node:sqlite') as {DatabaseSync: Constructor} | undefined;
  if (own) return (path, readOnly) => new own.DatabaseSync(path, {readOnly});
  try {
    const Libsql = await loadPeer();
    return (path, readOnly) => new Libsql(readOnly ? `${pathToFileURL(path)}?mode=ro` : path);
  } catch (cause) {
    const message =
      'superqueue/journal needs Node 22.13 or later, or one more package. Run: npm install libsql';
    throw new JournalError('ERR_JOURNAL_DRIVER', message, {cause});
  }
}
