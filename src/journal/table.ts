// The table of results, behind a door that waits for other programs' locks without blocking the event loop.
// Invariant: operations take effect in the order of their calls.

import {defer} from '../support/promises.js';
import type {Database, Statement} from './driver.js';
import {isLocked, toJournalError} from './error.js';
import {closeFile, watchLog} from './file.js';
import type {Row} from './row.js';

const LONGEST_PAUSE_MS = 200;
/** After about half a minute. */
const WARN_AT_TRY = 160;

export type Eventually<T> = T | Promise<T>;

export class Table {
  private readonly checkLog: () => void;
  private readonly selecting: Statement;
  private readonly inserting: Statement;
  private readonly following: Statement;
  /** The operations that wait for a lock. Each returns whether it has got through. */
  private readonly waiting = new Set<() => boolean>();

  constructor(
    readonly path: string,
    private readonly db: Database,
  ) {
    this.checkLog = watchLog(path);
    this.selecting = db.prepare('SELECT json, bytes FROM results WHERE name = ? AND id = ?');
    this.following = db.prepare(
      'SELECT id, json, bytes FROM results WHERE name = ? AND id > ? ORDER BY id LIMIT 1',
    );
    // Only the same id is a reason to do nothing. An index of the user's that refuses a row is an error.
    this.inserting = db.prepare(
      'INSERT OR ABORT INTO results (name, id, json, bytes) VALUES (?, ?, ?, ?) ON CONFLICT (name, id) DO NOTHING',
    );
  }

  /** Does not wait: under a lock it finds nothing. */
  peek(name: string, id: string): Row | undefined {
    try {
      return this.selecting.get(name, id) as Row | undefined;
    } catch (error) {
      if (isLocked(error)) return undefined;
      throw toJournalError(error, 'read', this.path);
    }
  }

  select(name: string, id: string): Eventually<Row | undefined> {
    return this.use('read', () => this.selecting.get(name, id) as Row | undefined);
  }

  after(name: string, id: string): Eventually<(Row & {id: string}) | undefined> {
    return this.use('read', () => this.following.get(name, id) as (Row & {id: string}) | undefined);
  }

  /** Gives the row that is on record, which is the first of its id. */
  insert(name: string, id: string, row: Row): Eventually<Row> {
    return this.change('write to', () => {
      if (this.inserting.run(name, id, row.json, row.bytes).changes > 0) return row;
      const first = this.selecting.get(name, id) as Row | undefined;
      if (first === undefined) throw new Error('a trigger has dropped the record');
      return first;
    });
  }

  delete(name: string, id?: string): Eventually<unknown> {
    const sql = `DELETE FROM results WHERE name = ?${id === undefined ? '' : ' AND id = ?'}`;
    return this.change('clear', () =>
      this.db.prepare(sql).run(name, ...(id === undefined ? [] : [id])),
    );
  }

  close(): Eventually<void> {
    return this.use('close', () => closeFile(this.db));
  }

  private change<T>(doing: string, work: () => T): Eventually<T> {
    return this.use(doing, () => {
      this.checkLog();
      const result = work();
      this.checkLog();
      return result;
    });
  }

  private use<T>(doing: string, work: () => T): Eventually<T> {
    try {
      if (this.waiting.size === 0) return work();
    } catch (error) {
      if (!isLocked(error)) throw toJournalError(error, doing, this.path);
    }
    const {promise, resolve, reject} = defer<T>();
    this.waiting.add(() => {
      try {
        resolve(work());
      } catch (error) {
        if (isLocked(error)) return false;
        reject(toJournalError(error, doing, this.path));
      }
      return true;
    });
    if (this.waiting.size === 1) this.tryLater(1);
    return promise;
  }

  private tryLater(tries: number): void {
    if (tries === WARN_AT_TRY)
      process.emitWarning(
        `The journal ${this.path} is waiting for another program to release its lock.`,
      );
    const tryAll = (): void => {
      for (const getsThrough of this.waiting) {
        if (!getsThrough()) return this.tryLater(tries + 1);
        this.waiting.delete(getsThrough);
        tries = 0;
      }
    };
    setTimeout(tryAll, Math.min(tries * tries, LONGEST_PAUSE_MS));
  }
}
