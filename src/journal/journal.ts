// A journal: results by the name of their stage and the id of their value.
// Invariant: the file is closed only when no callback is running whose result it is to keep.

import {realpathSync} from 'node:fs';
import {resolve} from 'node:path';
import {fileURLToPath} from 'node:url';
import {type Journal, type Key, type Recorder, RECORDER} from '../scheduler/index.js';
import {checkString, wrongType} from '../support/check.js';
import {defer, type Deferred} from '../support/promises.js';
import {IN_MEMORY, loadDriver} from './driver.js';
import {JournalError, toJournalError} from './error.js';
import {openFile} from './file.js';
import {StageRecorder, type Store} from './recorder.js';
import {checkName, decode, encodeId} from './row.js';
import {Table} from './table.js';

/** What `openJournal` resolves to. */
export interface OpenJournal extends Journal {
  /** The records of the stage of this name, one at a time and in no useful order. */
  results<T = unknown>(name: string): AsyncIterableIterator<{id: Key; result: T}>;
  /** Forgets one result, so that the next run does that value again. */
  forget(name: string, id: Key): Promise<void>;
}

class SqliteJournal implements OpenJournal {
  readonly #table: Table;
  readonly #store: Store;
  #holders = 0;
  #closing: Deferred<void> | undefined;
  #isOpen = true;

  constructor(table: Table) {
    this.#table = table;
    this.#store = {
      place: table.path === IN_MEMORY ? table : realpathSync(table.path),
      flights: new Map(),
      forNewWork: () => this.#tableIf(this.#closing === undefined),
      forResults: () => this.#tableIf(this.#isOpen),
      hold: () => this.#hold(),
    };
  }

  get [Symbol.toStringTag](): string {
    return 'Journal';
  }

  async *results<T>(name: string): AsyncIterableIterator<{id: Key; result: T}> {
    checkName(checkString('name', name));
    // No statement stays open between two records, so the loop's body may use the journal.
    for (
      let last = '', row;
      (row = await this.#store.forNewWork().after(name, last));
      last = row.id
    ) {
      const id = JSON.parse(row.id) as Key;
      yield {id, result: decode(row, name, id) as T};
    }
  }

  async forget(name: string, id: Key): Promise<void> {
    await this.#store.forNewWork().delete(checkName(checkString('name', name)), encodeId(id));
  }

  async clear(name: string): Promise<void> {
    await this.#store.forNewWork().delete(checkName(checkString('name', name)));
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
    return new StageRecorder(this.#store, checkName(name));
  }

  #tableIf(isOpen: boolean): Table {
    if (isOpen) return this.#table;
    throw new JournalError('ERR_JOURNAL_CLOSED', `The journal ${this.#table.path} is closed`);
  }

  #hold(): () => void {
    let isHeld = true;
    this.#holders++;
    return () => {
      if (isHeld) this.#holders--;
      isHeld = false;
      this.#closeIfFree();
    };
  }

  #closeIfFree(): void {
    if (this.#closing === undefined || this.#holders > 0 || !this.#isOpen) return;
    this.#isOpen = false;
    this.#closing.resolve((async () => this.#table.close())());
  }
}

/**
 * Opens the journal in an SQLite file, which is made if need be, or for tests in `':memory:'`. Give it to a
 * stage or to `map`, with a `name` and an `id`, and a rerun gets the results that are on record without a call.
 */
export async function openJournal(path: string | URL): Promise<OpenJournal> {
  const given = path instanceof URL ? fileURLToPath(path) : path;
  if (typeof given !== 'string' || given === '')
    throw wrongType('path', 'the path of a file', path);
  const absolute = given === IN_MEMORY ? given : resolve(given);
  const connect = await loadDriver();
  let db;
  try {
    db = await openFile(connect, absolute);
    return new SqliteJournal(new Table(absolute, db));
  } catch (error) {
    db?.close();
    throw toJournalError(error, 'open', absolute);
  }
}
