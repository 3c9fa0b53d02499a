// SQLite: the runtime's own where there is one, or else the optional peer libsql.

import {pathToFileURL} from 'node:url';
import {JournalError} from './error.js';

export const IN_MEMORY = ':memory:';

export interface Statement {
  get(...values: unknown[]): Record<string, unknown> | undefined;
  all(...values: unknown[]): Record<string, unknown>[];
  run(...values: unknown[]): {changes: number | bigint};
}

interface Native {
  exec(sql: string): unknown;
  prepare(sql: string): Statement;
  close(): unknown;
}

export interface Database extends Native {
  /** What pragmas and new tables call the file. */
  readonly schema: string;
}

export type Connect = (path: string, readOnly: boolean) => Database;
type Constructor = new (path: string, options?: object) => Native;

/** It has a native part, so bundlers must leave it alone. */
const PEER = 'libsql';

async function loadPeer(): Promise<Constructor> {
  try {
    // Jest has no `import`. Bundlers do not follow this way to `require`.
    return module['require'](PEER);
  } catch {
    return (
      await import(/* webpackIgnore: true */ /* turbopackIgnore: true */ /* @vite-ignore */ PEER)
    ).default;
  }
}

/** libsql closes a file only when its statements have been collected, but lets go of an attached one at once. */
function attach(db: Native, path: string, readOnly: boolean): Database {
  const address = path === IN_MEMORY ? path : `${pathToFileURL(path)}${readOnly ? '?mode=ro' : ''}`;
  db.prepare('ATTACH ? AS file').run(address);
  return {
    schema: 'file',
    exec: sql => db.exec(sql),
    prepare: sql => db.prepare(sql),
    close: () => (db.exec('DETACH file'), db.close()),
  };
}

export async function loadDriver(): Promise<Connect> {
  const own = process.getBuiltinModule?.('node:sqlite') as {DatabaseSync: Constructor} | undefined;
  if (own)
    return (path, readOnly) =>
      Object.assign(new own.DatabaseSync(path, {readOnly}), {schema: 'main'});
  try {
    const Libsql = await loadPeer();
    return (path, readOnly) => attach(new Libsql(IN_MEMORY), path, readOnly);
  } catch (cause) {
    const message =
      'superqueue/journal needs Node 22.13 or later, or one more package. Run: npm install libsql';
    throw new JournalError('ERR_JOURNAL_DRIVER', message, {cause});
  }
}
