export type {Journal} from '../scheduler/index.js';
export {JournalError} from './error.js';
export {openJournal} from './journal.js';
