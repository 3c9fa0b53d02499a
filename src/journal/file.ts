// Opens a journal's file, whose format docs/journal.md specifies. Every later release must go on reading version 1.
// Invariant: nothing is written to a file until it is known to be empty or a whole journal.
//
// Only SQLite opens the file, since closing any other descriptor of it drops the process's locks.

import {accessSync, constants, existsSync, statSync} from 'node:fs';
import {dirname} from 'node:path';
import {setTimeout as sleep} from 'node:timers/promises';
import type {Connect, Database} from './driver.js';
import {JournalError, resultCodeOf} from './error.js';

const VERSION = 1;
/** "SQJL" */
const APPLICATION_ID = 0x53514a4c;
/** How long a write waits for that of another process. */
const BUSY_MS = 30_000;
const SQLITE_BUSY = 5;

const CREATE = `
  CREATE TABLE results (name TEXT NOT NULL, id TEXT NOT NULL, json TEXT, bytes BLOB, UNIQUE (name, id));
  PRAGMA application_id = ${APPLICATION_ID};
  PRAGMA user_version = ${VERSION};`;

const ask = (db: Database, sql: string): unknown => Object.values(db.prepare(sql).get()!)[0];

function checkPlace(path: string): void {
  const folder = dirname(path);
  if (!statSync(folder, {throwIfNoEntry: false})?.isDirectory())
    throw new Error('its folder does not exist');
  accessSync(folder, constants.W_OK); // For the two files that SQLite keeps beside it.
  const stats = statSync(path, {throwIfNoEntry: false});
  if (stats === undefined) return;
  if (!stats.isFile()) throw new Error('it is not a file');
  if ((stats.mode & 0o222) === 0) throw new Error('the file is read-only');
  accessSync(path, constants.W_OK);
}

/** Within a transaction. Returns whether the file is empty, and throws unless it is that or a journal. */
function examine(db: Database, path: string): boolean {
  const refusal = (why: string): JournalError =>
    new JournalError('ERR_JOURNAL_FORMAT', `${path} ${why}`);
  const id = ask(db, 'PRAGMA application_id');
  const {size} = statSync(path);
  if (size === 0) return true;
  if (id !== APPLICATION_ID) throw refusal('is not a journal');
  const version = ask(db, 'PRAGMA user_version');
  if (version !== VERSION)
    throw refusal(`is a journal of format version ${version}, and this release reads ${VERSION}`);
  // SQLite takes a last page that has been cut short for a whole one.
  if (size % Number(ask(db, 'PRAGMA page_size')) > 0 && !hasLog(path))
    throw refusal('is damaged: it has been cut short');
  const verdict = ask(db, 'PRAGMA quick_check(1)');
  if (verdict !== 'ok') throw refusal(`is damaged: ${verdict}`);
  return false;
}

const hasLog = (path: string): boolean =>
  (statSync(`${path}-wal`, {throwIfNoEntry: false})?.size ?? 0) > 0;

function tryToOpen(connect: Connect, path: string): Database {
  // Closing a connection that may write would fold a leftover log into a file that may not be ours.
  const isReadOnly = existsSync(path) && hasLog(path);
  let db = connect(path, isReadOnly);
  try {
    db.exec(`PRAGMA busy_timeout = ${BUSY_MS}; BEGIN`);
    const isEmpty = examine(db, path);
    db.exec('ROLLBACK');
    if (isReadOnly) {
      db.close();
      db = connect(path, false);
      db.exec(`PRAGMA busy_timeout = ${BUSY_MS}`);
    }
    if (isEmpty) {
      db.exec('BEGIN IMMEDIATE');
      db.exec(`${ask(db, 'PRAGMA application_id') === 0 ? CREATE : ''} COMMIT`);
    }
    if (ask(db, 'PRAGMA journal_mode = WAL') !== 'wal')
      throw new Error('its file system does not support WAL mode');
    // A commit then survives the process; a power cut may undo the last ones, but never damages the file.
    db.exec('PRAGMA synchronous = NORMAL');
    return db;
  } catch (error) {
    letGo(db);
    throw error;
  }
}

/** libsql keeps a connection, and so its locks, until that is collected. */
function letGo(db: Database): void {
  try {
    db.exec('ROLLBACK');
  } catch {
    // There was no transaction.
  }
  db.close();
}

export async function openFile(connect: Connect, path: string): Promise<Database> {
  checkPlace(path);
  for (let tries = 1; ; tries++) {
    try {
      return tryToOpen(connect, path);
    } catch (error) {
      // Changing to WAL mode does not always wait for a process that is doing the same.
      if (resultCodeOf(error) !== SQLITE_BUSY || tries === 10) throw error;
    }
    await sleep(10 * tries);
  }
}

/** Folds the log into the file, unless another process is using it. libsql's `close` does not. */
export function closeFile(db: Database): void {
  try {
    db.exec('PRAGMA busy_timeout = 0; PRAGMA wal_checkpoint(TRUNCATE)');
  } catch {
    // The log keeps what the file has no room for.
  }
  db.close();
}
