// A journal: results by the name of their stage and the id of their value.

import {resolve} from 'node:path';
import {fileURLToPath} from 'node:url';
import {type Journal, type Key, type Recorder, RECORDER} from '../scheduler/index.js';
import {wrongType} from '../support/check.js';
import {IN_MEMORY, loadDriver} from './driver.js';
import {toJournalError} from './error.js';
import {openFile} from './file.js';
import {StageRecorder} from './recorder.js';
import {checkName, decode, encodeId} from './row.js';
import {Store} from './store.js';
import {Table} from './table.js';

/** What `openJournal` resolves to. */
export interface OpenJournal extends Journal {
  /** The records of the stage of this name, one at a time and in no useful order. */
  results<T = unknown>(name: string): AsyncIterableIterator<{id: Key; result: T}>;
  /** Forgets one result, so that the next run does that value again. */
  forget(name: string, id: Key): Promise<void>;
}

class SqliteJournal implements OpenJournal {
  readonly #store: Store;

  constructor(table: Table) {
    this.#store = new Store(table);
  }

  get [Symbol.toStringTag](): string {
    return 'Journal';
  }

  async *results<T>(name: string): AsyncIterableIterator<{id: Key; result: T}> {
    checkName(name);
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
    await this.#store.forNewWork().delete(checkName(name), encodeId(id));
  }

  async clear(name: string): Promise<void> {
    await this.#store.forNewWork().delete(checkName(name));
  }

  close(): Promise<void> {
    return this.#store.close();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  [RECORDER](name: string): Recorder {
    return new StageRecorder(this.#store, checkName(name));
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
