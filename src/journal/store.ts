// What the stages of one journal share.
// Invariant: the file is closed only when no callback is running whose result it is to keep.

import {realpathSync} from 'node:fs';
import {IN_MEMORY} from './driver.js';
import {JournalError} from './error.js';
import type {Table} from './table.js';

export class Store {
  /** The same for two journals of one file. */
  readonly place: unknown;
  /** The calls under way, by name and id. Each promise resolves when its call is over or given up. */
  readonly flights = new Map<string, Promise<void>>();
  private closing: Promise<void> | undefined = undefined;
  private isOpen = true;

  constructor(private readonly table: Table) {
    this.place = table.path === IN_MEMORY ? table : realpathSync(table.path);
  }

  /** Throws once the journal is closing, so no flight begins after that. */
  forNewWork(): Table {
    return this.tableIf(this.closing === undefined);
  }

  /** Throws once it is closed. */
  forResults(): Table {
    return this.tableIf(this.isOpen);
  }

  close(): Promise<void> {
    return (this.closing ??= this.closeAfterFlights());
  }

  private async closeAfterFlights(): Promise<void> {
    if (this.flights.size > 0) await Promise.all(this.flights.values());
    this.isOpen = false;
    await this.table.close();
  }

  private tableIf(isOpen: boolean): Table {
    if (isOpen) return this.table;
    throw new JournalError('ERR_JOURNAL_CLOSED', `The journal ${this.table.path} is closed`);
  }
}
