export type {Journal} from '../scheduler/index.js';
export {JournalError} from './error.js';
export {type OpenJournal, openJournal} from './journal.js';
