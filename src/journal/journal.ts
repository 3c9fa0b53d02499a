// A journal: results by the name of their stage and the id of their value.
// Invariants: a result is committed before anyone gets it; the first one of an id stays; and the
// file is closed only when no callback is running whose result it is to keep.

import {resolve} from 'node:path';
import {fileURLToPath} from 'node:url';
import {type Journal, type Recorder, RECORDER} from '../scheduler/index.js';
import {checkString, show, wrongType} from '../support/check.js';
import {defer, type Deferred} from '../support/promises.js';
import {type Database, loadDriver, type Statement} from './driver.js';
import {JournalError, toJournalError} from './error.js';
import {closeFile, openFile} from './file.js';
import {StageRecorder} from './recorder.js';
import {checkName, decode, encode, encodeId, type Row} from './row.js';

class SqliteJournal implements Journal {
  readonly #path: string;
  readonly #db: Database;
  readonly #select: Statement;
  readonly #insert: Statement;
  #holders = 0;
  #closing: Deferred<void> | undefined;
  #isOpen = true;

  constructor(path: string, db: Database) {
    this.#path = path;
    this.#db = db;
    this.#select = db.prepare('SELECT json, bytes FROM results WHERE name = ? AND id = ?');
    this.#insert = db.prepare('INSERT INTO results VALUES (?, ?, ?, ?) ON CONFLICT DO NOTHING');
  }

  get [Symbol.toStringTag](): string {
    return 'Journal';
  }

  async clear(name: string): Promise<void> {
    checkName(checkString('name', name));
    this.#checkOpen(this.#closing === undefined);
    this.#use('clear', () => this.#db.prepare('DELETE FROM results WHERE name = ?').run(name));
  }

  close(): Promise<void> {
    this.#closing ??= defer();
    this.#closeIfFree();
    return this.#closing.promise;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  [RECORDER](name: string): Recorder {
    checkName(name);
    const describe = (id: unknown) => (): string => `${show(name)} for the id ${show(id)}`;
    const select = (id: unknown): Row | undefined =>
      this.#use('read', () => this.#select.get(name, encodeId(id)) as Row | undefined);
    return new StageRecorder({
      read: id => {
        this.#checkOpen(this.#closing === undefined);
        const row = select(id);
        return row && {result: decode(row, describe(id))};
      },
      write: (id, result) => {
        this.#checkOpen(this.#isOpen);
        const row = encode(result, describe(id));
        const {changes} = this.#use('write to', () =>
          this.#insert.run(name, encodeId(id), row.json, row.bytes),
        );
        return decode(changes > 0 ? row : (select(id) ?? row), describe(id));
      },
      hold: () => {
        this.#checkOpen(this.#closing === undefined);
        this.#holders++;
      },
      release: () => {
        this.#holders--;
        this.#closeIfFree();
      },
    });
  }

  #use<T>(doing: string, work: () => T): T {
    try {
      return work();
    } catch (error) {
      throw toJournalError(error, doing, this.#path);
    }
  }

  #checkOpen(isOpen: boolean): void {
    if (!isOpen)
      throw new JournalError('ERR_JOURNAL_CLOSED', `The journal ${this.#path} is closed`);
  }

  #closeIfFree(): void {
    if (this.#closing === undefined || this.#holders > 0 || !this.#isOpen) return;
    this.#isOpen = false;
    try {
      this.#closing.resolve(this.#use('close', () => closeFile(this.#db)));
    } catch (error) {
      this.#closing.reject(error);
    }
  }
}

/**
 * Opens the journal in an SQLite file, which is made if need be. Give it to a stage or to `map`, with a
 * `name` and an `id`, and a rerun gets the results that are on record without a call.
 */
export async function openJournal(path: string | URL): Promise<Journal> {
  const given = path instanceof URL ? fileURLToPath(path) : path;
  if (typeof given !== 'string' || given === '')
    throw wrongType('path', 'the path of a file', path);
  const absolute = resolve(given);
  const connect = await loadDriver();
  try {
    return new SqliteJournal(absolute, await openFile(connect, absolute));
  } catch (error) {
    throw toJournalError(error, 'open', absolute);
  }
}
