// Opens a journal's file, whose format docs/journal.md specifies. Every later release must go on reading version 1.
// Invariant: nothing is written to a file until it is known to be empty or a journal.
//
// Only SQLite opens the file, since closing any other descriptor of it drops the process's locks.

import {accessSync, constants, existsSync, realpathSync, statSync} from 'node:fs';
import {dirname} from 'node:path';
import {setTimeout as sleep} from 'node:timers/promises';
import {tryHost} from '../host/globals.js';
import {type Connect, type Database, IN_MEMORY} from './driver.js';
import {isLocked, JournalError} from './error.js';

const VERSION = 1;
/** "SQJL" */
const APPLICATION_ID = 0x53514a4c;
/** How long SQLite may block the event loop for another process's lock. */
const BUSY_MS = 5;
/** Opening tries again for about half a minute. */
const MOST_TRIES = 300;
/** Checking a file takes up to 25 ms a megabyte. Damage to a larger one shows when that part is read. */
const MOST_CHECKED_BYTES = 2 * 1024 * 1024;

const create = ({schema}: Database): string => `
  CREATE TABLE ${schema}.results (name TEXT NOT NULL, id TEXT NOT NULL, json TEXT, bytes BLOB, UNIQUE (name, id));
  PRAGMA ${schema}.application_id = ${APPLICATION_ID};
  PRAGMA ${schema}.user_version = ${VERSION};`;

const ask = (db: Database, pragma: string): unknown =>
  Object.values(db.prepare(`PRAGMA ${db.schema}.${pragma}`).all()[0]!)[0];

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
  const id = ask(db, 'application_id');
  const {size} = statSync(path);
  if (size === 0) return true;
  if (id !== APPLICATION_ID) throw refusal('is not a journal');
  const version = ask(db, 'user_version');
  if (version !== VERSION)
    throw refusal(`is a journal of format version ${version}, and this release reads ${VERSION}`);
  // SQLite takes a last page that has been cut short for a whole one.
  if (size % Number(ask(db, 'page_size')) > 0 && !hasLog(path))
    throw refusal('is damaged: it has been cut short');
  const verdict = size > MOST_CHECKED_BYTES ? 'ok' : ask(db, 'quick_check(1)');
  if (verdict !== 'ok') throw refusal(`is damaged: ${verdict}`);
  return false;
}

/** SQLite keeps the log beside the file that a link leads to. */
const logOf = (path: string): string => `${realpathSync(path)}-wal`;

const hasLog = (path: string): boolean =>
  (statSync(logOf(path), {throwIfNoEntry: false})?.size ?? 0) > 0;

function tryToOpen(connect: Connect, path: string): Database {
  // Closing a connection that may write would fold a leftover log into a file that may not be ours.
  const isReadOnly = existsSync(path) && hasLog(path);
  let db: Database | undefined = connect(path, isReadOnly);
  try {
    db.exec(`PRAGMA busy_timeout = ${BUSY_MS}; BEGIN`);
    const isEmpty = examine(db, path);
    db.exec('ROLLBACK');
    if (isReadOnly) {
      db.close();
      db = undefined;
      db = connect(path, false);
      db.exec(`PRAGMA busy_timeout = ${BUSY_MS}`);
    }
    if (isEmpty) {
      db.exec('BEGIN IMMEDIATE');
      db.exec(`${ask(db, 'application_id') === 0 ? create(db) : ''} COMMIT`);
    }
    if (ask(db, 'journal_mode = WAL') !== 'wal')
      throw new Error('its file system does not support WAL mode');
    // A commit then survives the process; a power cut may undo the last ones, but never damages the file.
    db.exec(`PRAGMA ${db.schema}.synchronous = NORMAL`);
    ask(db, 'user_version'); // Makes the log.
    return db;
  } catch (error) {
    tryHost(() => db?.exec('ROLLBACK')); // There may be no transaction.
    db?.close();
    throw error;
  }
}

export async function openFile(connect: Connect, path: string): Promise<Database> {
  if (path === IN_MEMORY) {
    const db = connect(path, false);
    return (db.exec(create(db)), db);
  }
  checkPlace(path);
  for (let tries = 1; ; tries++) {
    try {
      return tryToOpen(connect, path);
    } catch (error) {
      if (!isLocked(error) || tries === MOST_TRIES) throw error;
    }
    await sleep(Math.min(10 * tries, 100) * (0.5 + Math.random()));
  }
}

/**
 * Returns a check that throws once the log is not the one that is open now. A process that has lost its locks
 * looks closed to others, which then delete its log, and all that it wrote there afterwards would be lost.
 */
export function watchLog(path: string): () => void {
  if (path === IN_MEMORY) return () => {};
  const log = logOf(path);
  const inode = (): number | undefined => statSync(log, {throwIfNoEntry: false})?.ino;
  const first = inode();
  return () => {
    if (inode() === first) return;
    throw new Error(
      'its -wal file was removed while it was open. Other programs do that once this process has read or ' +
        'copied the file, which drops its locks. What was recorded until then is kept',
    );
  };
}

/** Folds the log into the file, unless another process is using it. */
export function closeFile(db: Database): void {
  // If this fails, the log keeps what the file has no room for.
  tryHost(() => db.exec(`PRAGMA busy_timeout = 0; PRAGMA ${db.schema}.wal_checkpoint(TRUNCATE)`));
  db.close();
}
